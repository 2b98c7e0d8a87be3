"""How a figure follows the air flow, so that a result can be moved to another flow."""

import math
from collections.abc import Sequence

import numpy as np

from daq.science.gls import Array
from daq.science.transfer import EXPONENT_SD, USUAL_EXPONENT
from daq.science.uncertainty import Measurand, derive, product, total

MOST_BEYOND = 0.10  # how far outside the flows tested a result may be moved, as a share
# By kind of figure, for a test at one air flow. Any other kind is taken not to follow the air.
_USUAL = dict.fromkeys(("kla", "kla20", "sotr", "otr"), USUAL_EXPONENT)
_USUAL |= dict.fromkeys(("sote", "ote"), USUAL_EXPONENT - 1)
_USUAL |= {"air_flow": 1.0, "air_per_diffuser": 1.0, "power": 0.8, "diffuser_loss": 0.6}
_WIDE_SD = {"sae": 0.2, "power": 0.2, "diffuser_loss": 0.3}  # these depend on the equipment
# Half a 95 % interval of the bend c that two flows, or more, cannot show. These are our judgement.
_UNSEEN_BEND, _LEAST_BEND = 0.25, 0.05


def usual_exponent(kind: str) -> Measurand:
    sd = _WIDE_SD.get(kind, EXPONENT_SD)
    return Measurand.with_sd(_USUAL.get(kind, 0.0), sd, "air exponent")


def fitted(flows: Sequence[float], values: Sequence[float], at: Array) -> Array:
    """ln y = a + b·ln q + c·(ln q)², by least squares. With two flows, c is 0."""
    return np.exp(_weights(flows, at) @ np.log(values))


def exponent(
    flows: Sequence[float], figures: Sequence[Measurand], near: int, to: float
) -> Measurand:
    """The n for which (to/flow)^n follows the fitted curve from `flows[near]`.

    Its interval takes in the straight line, in logarithms, to the next flow that was tested.
    """
    start = flows[near]
    to = start * 1.000001 if math.isclose(to, start) else to  # the tangent
    logs = [derive(math.log, each) for each in figures]
    weights = np.diff(_weights(flows, np.array([start, to])), axis=0)[0] / math.log(to / start)
    slope = total(*(product(float(weight), log) for weight, log in zip(weights, logs, strict=True)))
    others = [index for index in range(len(flows)) if index != near]
    ahead = [index for index in others if (flows[index] > start) == (to > start)]
    other = min(ahead or others, key=lambda index: abs(math.log(flows[index] / start)))
    chord = (logs[other].value - logs[near].value) / math.log(flows[other] / start)
    bend = _UNSEEN_BEND if len(flows) == 2 else _LEAST_BEND
    error = max(abs(slope.value - chord), bend * abs(math.log(to / flows[other])))
    return total(slope, Measurand.within(0, error))


def _weights(flows: Sequence[float], at: Array) -> Array:
    """The fit is linear in ln y: a row for each of `at`, and a column for each flow."""
    terms, middle = min(len(flows), 3), np.log(flows).mean()
    tested, wanted = (np.vander(np.log(each) - middle, terms) for each in (flows, at))
    return np.asarray(wanted @ np.linalg.pinv(tested))
