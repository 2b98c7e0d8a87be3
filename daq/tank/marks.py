"""The operator's marks that bear on a figure. Any other mark is a note."""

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
    MOVING = auto()  # the hood is lifted, so the analyser samples nothing of use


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
    "moving": Action.MOVING,
}
_POSITION = re.compile(r"(?:hood\W+)?(?:position|hood)(?![a-z])[\s:=#_-]*(.+)", re.IGNORECASE)


def action_of(text: str) -> Action | None:
    """By its first words, so that "Air-off, grid 2" counts and "no air off today" does not."""
    words = " ".join(re.findall(r"[a-z]+", text.lower())) + " "
    return next((each for key, each in _ACTIONS.items() if words.startswith(key + " ")), None)


def doubtful_words(text: str) -> str | None:
    """The words that make a mark of what may be a mere sentence: "Air off valve looks rusty".

    There is no doubt if punctuation, a number or a single name follows them.
    """
    for key, action in _ACTIONS.items():
        words = key.replace(" ", r"\W+")
        if found := re.fullmatch(rf"\W*{words}\s+([^\W\d][^,;:]*).*", text, re.I | re.S):
            is_name = action is Action.OFFGAS and len(found[1].split()) == 1
            return None if is_name else key
    return None


def position_of(text: str) -> str | None:
    """What follows "position" or "hood", such as "A, flow 3 Nm3/h"."""
    found = _POSITION.fullmatch(text.strip())
    return found[1] if found else None
