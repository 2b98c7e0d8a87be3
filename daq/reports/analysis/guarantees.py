"""How a report's results stand against what was guaranteed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from daq.config.report import Guarantee, Verdict
from daq.core.session import Json
from daq.display.labels import kind_of
from daq.science.figures import Figure, as_figure, graded, rounded
from daq.science.uncertainty import Measurand
from daq.tank.standard import SAME_AIR_FLOW, is_same_air_flow


class OperatingPoint(NamedTuple):
    """The results at one air flow."""

    runs: str
    air_flow: Measurand
    figures: Mapping[str, Measurand]


@dataclass(frozen=True)
class Standing:
    guarantee: Guarantee
    result: Measurand
    point: OperatingPoint | None = None  # None where no runs answer to the guarantee
    obstacle: str = ""  # why there is no result, in a client's words
    applies: bool = True  # whether this kind of test gives such a figure at all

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
        return {
            "met": "the whole interval meets the guarantee",
            "not met": "the whole interval fails the guarantee",
            "inconclusive": "the guarantee lies within the interval",
        }[self.verdict]

    def as_json(self) -> Json:
        return {
            "figure": self.guarantee.figure,
            "at_least": rounded(self.guarantee.least),
            "at_most": rounded(self.guarantee.most),
            "unit": self.figure.unit,
            "air_flow": rounded(self.guarantee.air_flow_nm3_h),
            "result": self.figure.as_json(),
            "runs": (self.point.runs or None) if self.point else None,
            "tested_air_flow": rounded(self.point.air_flow.value) if self.point else None,
            "verdict": self.verdict,
            "reason": self.reason,
        }


def standing(guarantee: Guarantee, points: Sequence[OperatingPoint]) -> Standing:
    """The first of `points` holds the report's own results."""
    key, own = guarantee.figure, points[0].figures
    if key.removesuffix("_1000_tds") not in own:  # that is there only if the solids are known
        lacking = Measurand.lacking("another kind of report")
        return Standing(guarantee, lacking, None, "this kind of test does not give it", False)
    point = points[0]
    if guarantee.air_flow_nm3_h is not None:
        wanted = Measurand(guarantee.air_flow_nm3_h)
        near = [each for each in points if is_same_air_flow(wanted, each.air_flow)]
        if not near:
            obstacle = (
                f"no run was within {100 * SAME_AIR_FLOW:g} % of that air flow"
                if any(each.air_flow.known for each in points)
                else "the air flow of the test is not known"
            )
            return Standing(guarantee, Measurand.lacking("runs at its air flow"), None, obstacle)
        point = min(near, key=lambda each: abs(each.air_flow.value - wanted.value))
    absent = Measurand.lacking("a test that gives this figure")
    result = graded(point.figures.get(key, absent), kind_of(key))
    obstacle = "" if result.known else "the test did not determine it"
    return Standing(guarantee, result, point, obstacle)
