"""The operator's marks that the estimator acts on. Any other mark is a note."""

import re
from enum import Enum, auto


class Action(Enum):
    AIR_OFF = auto()
    AIR_ON = auto()
    AIR_CHANGE = auto()
    DOSE = auto()
    DEOXYGENATE = auto()
    REFERENCE_AIR = auto()
    OFFGAS = auto()


_ACTIONS = {
    "air off": Action.AIR_OFF,
    "air on": Action.AIR_ON,
    "air change": Action.AIR_CHANGE,
    "dose": Action.DOSE,
    "sulfite": Action.DEOXYGENATE,
    "sulphite": Action.DEOXYGENATE,
    "nitrogen": Action.DEOXYGENATE,
    "peroxide": Action.DOSE,
    "reference air": Action.REFERENCE_AIR,
    "off gas": Action.OFFGAS,
    "offgas": Action.OFFGAS,
    "position": Action.OFFGAS,
    "hood": Action.OFFGAS,
}


def action_of(text: str) -> Action | None:
    """By its first words, so that "Air-off, grid 2" counts and "no air off today" does not."""
    words = " ".join(re.findall(r"[a-z]+", text.lower())) + " "
    return next((each for key, each in _ACTIONS.items() if words.startswith(key + " ")), None)
