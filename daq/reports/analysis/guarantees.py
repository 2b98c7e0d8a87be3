"""How a report's results stand against what was guaranteed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from daq.config.report import Guarantee, Uncertainty, Verdict
from daq.core.session import Json
from daq.display.labels import TERMS, kind_of, possible
from daq.reports.analysis.air_flow_curve import MOST_BEYOND, exponent, usual_exponent
from daq.reports.analysis.budget import with_error
from daq.science.figures import Figure, as_figure, graded, rounded
from daq.science.uncertainty import Measurand, arithmetic, total

_STANDARD, _AT_1000_TDS = "_standard", "_1000_tds"  # the endings of a figure's key
# A wrong volume, air flow or power shows in these, and then no other figure can be trusted.
_TELLTALES = ("sote", "sote_pw", "ote", "sae")
_SAME_FLOW = 0.01  # as a share: over so short a move, the exponent hardly matters


class Basis(NamedTuple):
    """The terms on which a figure is given."""

    is_standard_fit: bool = False
    is_at_1000_tds: bool = False

    @classmethod
    def of(cls, guarantee: Guarantee) -> tuple[str, Self]:
        """The figure's plain name, and its basis."""
        raw = guarantee.figure.removesuffix(_AT_1000_TDS)
        name = raw.removesuffix(_STANDARD)
        return name, cls(guarantee.fit == "standard" or name != raw, raw != guarantee.figure)

    def key(self, name: str) -> str:
        return name + _STANDARD * self.is_standard_fit + _AT_1000_TDS * self.is_at_1000_tds

    @property
    def words(self) -> str:
        fit = "standard" if self.is_standard_fit else "lag-corrected"
        return f"by the {fit} fit" + ", at 1000 mg/L of dissolved solids" * self.is_at_1000_tds


class OperatingPoint(NamedTuple):
    """The results at one air flow, on every basis."""

    runs: Sequence[int]
    air_flow: Measurand
    figures: Mapping[str, Measurand]

    @property
    def numbers(self) -> str:
        return ", ".join(map(str, self.runs))

    def has(self, key: str) -> bool:
        """Whether it gives a point of that figure's curve against the air flow."""
        return self.air_flow.value > 0 and key in self.figures and self.figures[key].value > 0


class Move(NamedTuple):
    """From the nearest air flow that was tested to the guaranteed one."""

    tested: Measurand
    exponent: Measurand
    curve: Sequence[OperatingPoint] = ()  # what the exponent was fitted to, if anything
    curve_key: str = ""


@dataclass(frozen=True)
class Standing:
    guarantee: Guarantee
    result: Measurand  # at the guaranteed air flow
    point: OperatingPoint | None = None  # None where no runs answer to the guarantee
    obstacle: str = ""  # why there is no result, in a client's words
    applies: bool = True  # whether this kind of test gives such a figure at all
    move: Move | None = None

    @property
    def figure(self) -> Figure:
        return as_figure(self.result, self.guarantee.unit, kind_of(self.guarantee.figure))

    @property
    def verdict(self) -> Verdict:
        figure = self.figure
        if figure.low is None or figure.high is None:
            return self.guarantee.verdict(figure.value, figure.value)
        return self.guarantee.verdict(figure.low, figure.high)

    @property
    def reason(self) -> str:
        if self.obstacle:
            return self.obstacle
        if self.figure.low is None:
            return "the result has no interval, so its value alone decides"
        limit = "the guarantee" + " with its tolerance" * bool(self.guarantee.tolerance_pct)
        return {
            "met": f"the whole interval meets {limit}",
            "not met": f"the whole interval fails {limit}",
            "inconclusive": f"{limit} lies within the interval",
        }[self.verdict]

    def as_json(self) -> Json:
        guarantee, figure, move = self.guarantee, self.figure, self.move
        return {
            "figure": guarantee.figure,
            "at_least": rounded(guarantee.least),
            "at_most": rounded(guarantee.most),
            "unit": figure.unit,
            "air_flow": rounded(guarantee.air_flow_nm3_h),
            "tolerance": rounded(guarantee.tolerance_pct),
            "fit": "standard" if Basis.of(guarantee)[1].is_standard_fit else guarantee.fit,
            "result": figure.as_json(),
            "runs": (self.point.numbers or None) if self.point else None,
            "tested_air_flow": rounded(self.point.air_flow.value) if self.point else None,
            "tested_value": rounded(move.tested.value if move else figure.value),
            "exponent": rounded(move.exponent.value) if move else None,
            "verdict": self.verdict,
            "reason": self.reason,
        }


def impossibility(points: Sequence[OperatingPoint]) -> str:
    """What shows that the test's inputs are wrong, if anything does."""
    for point in points:
        for key in _TELLTALES:
            if key in point.figures and (why := _impossible(key, point.figures[key])):
                return f"{why}, so the volume, the air flow or the power must be wrong"
    return ""


def standing(
    guarantee: Guarantee, points: Sequence[OperatingPoint], stated: Uncertainty
) -> Standing:
    """The first of `points` holds the report's own results."""
    name, basis = Basis.of(guarantee)
    key, flow = basis.key(name), guarantee.air_flow_nm3_h

    def without_result(obstacle: str, point: OperatingPoint | None = None) -> Standing:
        lacking = Measurand.lacking(f"a test that can decide it, but {obstacle}")
        return Standing(guarantee, lacking, point, obstacle)

    if name not in points[0].figures:
        lacking = Measurand.lacking("another kind of report")
        return Standing(guarantee, lacking, None, "this kind of test does not give it", False)
    if obstacle := impossibility(points) or _out_of_reach(flow, points):
        return without_result(obstacle)
    point = points[0]
    if flow is not None:
        tested = (each for each in points if each.air_flow.value > 0)
        point = min(tested, key=lambda each: abs(math.log(flow / each.air_flow.value)))
    if key not in point.figures:
        return without_result(f"this test does not give it {basis.words}", point)
    result, move = point.figures[key], None
    if flow is not None and result.known:
        move = _move(name, basis, points, point, flow)
        if not move.curve and abs(flow / point.air_flow.value - 1) > MOST_BEYOND:
            return without_result("the test determined it at no air flow near that one", point)
        metered = with_error(point.air_flow.without_interval(), stated, "air_flow")
        moved = arithmetic(lambda y, q, n: y * (flow / q) ** n, result, metered, move.exponent)
        result = moved.by(result.method)
    result = graded(result, kind_of(guarantee.figure))
    if obstacle := _impossible(guarantee.figure, result):
        return without_result(obstacle, point)
    if not result.known:
        return Standing(guarantee, result, point, "the test did not determine it")
    return Standing(guarantee, result, point, move=move)


def _impossible(key: str, number: Measurand) -> str:
    (label, unit, _), (least, most) = TERMS[key], possible(key)
    if number.value > most or number.value + number.half_width < least:
        return (
            f"{label} came to {round(number.value, 1):g} {unit}".strip() + ", which is impossible"
        )
    return ""


def _out_of_reach(flow: float | None, points: Sequence[OperatingPoint]) -> str:
    if flow is None:
        return ""
    flows = [each.air_flow.value for each in points if each.air_flow.value > 0]
    if not flows:
        return "the air flow of the test is not known"
    if (1 - MOST_BEYOND) * min(flows) <= flow <= (1 + MOST_BEYOND) * max(flows):
        return ""
    return f"that air flow is over {100 * MOST_BEYOND:g} % outside those that were tested"


def _move(
    name: str, basis: Basis, points: Sequence[OperatingPoint], near: OperatingPoint, flow: float
) -> Move:
    key = basis.key(name)
    curve = sorted((each for each in points if each.has(key)), key=lambda p: p.air_flow.value)
    flows = [each.air_flow.value for each in curve]
    if len(curve) < 2 or not near.has(key) or _out_of_reach(flow, curve):
        usual = usual_exponent(kind_of(name))
        if abs(flow / near.air_flow.value - 1) > _SAME_FLOW:
            usual = usual.assuming(f"a usual exponent of {usual.value:.1f} for the air flow")
        return Move(near.figures[key], usual)
    # Solids build up from run to run, and would pass for an effect of the air flow.
    levelled = basis._replace(is_at_1000_tds=True).key(name)
    along = levelled if all(each.has(levelled) for each in curve) else key
    index = flows.index(near.air_flow.value)
    n, as_tested = (
        exponent(flows, [p.figures[k] for p in curve], index, flow) for k in (along, key)
    )
    # A guarantee that is not itself corrected for solids does not take that correction on trust.
    n = total(n, Measurand.within(0, n.value - as_tested.value))
    return Move(near.figures[key], n, curve, along)
