"""The uncertainty budget: the errors that [report.uncertainty] states, and what each one adds."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from daq.config.report import Uncertainty
from daq.core.session import Json
from daq.science.figures import rounded
from daq.science.gls import Z95
from daq.science.uncertainty import Measurand, product

SOURCES = {
    "readings": "Readings: noise and scatter",
    "volume": "Volume of the water",
    "air_flow": "Air flow meter",
    "power": "Power meter",
    "do": "Calibration of the DO probes",
    "analyser": "Off-gas analyser",
    "other": "Other inputs, and what was assumed",
}
_STATED = "stated "  # begins the name of such an error
_OF_READINGS = ("probes", "bow")  # and those with no name
# The results that are in proportion to each. Every report rests on DO.
_GOVERNS = {"volume": ("sotr", "sotr_pw", "otr"), "air_flow": ("sote", "otr"), "power": ("sae",)}


class Share(NamedTuple):
    """What one source of error adds to one figure."""

    figure: str
    source: str  # a key of SOURCES
    half_width_pct: float  # of the figure. These add in quadrature
    share_pct: float  # of its variance. These add up to 100

    def as_json(self) -> Json:
        return self._asdict() | {
            "half_width_pct": rounded(self.half_width_pct),
            "share_pct": rounded(self.share_pct),
        }


def gain(stated: Uncertainty, source: str) -> Measurand:
    """1, give or take the stated error. Every run and probe shares it, so it never averages out."""
    pct = stated.pct(source)
    return Measurand.within(1, pct / 100, _STATED + source) if pct else Measurand(1.0)


def with_error(number: Measurand, stated: Uncertainty, source: str) -> Measurand:
    return product(number, gain(stated, source)).by(number.method) if stated.pct(source) else number


def shares(figures: Mapping[str, Measurand]) -> list[Share]:
    found = []
    for key, number in figures.items():
        if not (number.known and number.value and number.sd):
            continue
        variances: dict[str, float] = defaultdict(float)
        for error, sd in number.amount.error_components().items():
            variances[_source_of(error.tag)] += sd**2
        for source in SOURCES:
            half_width_pct = 100 * Z95 * math.sqrt(variances[source]) / abs(number.value)
            if half_width_pct > 1e-4:  # an error that cancels leaves a trace of rounding
                share_pct = 100 * variances[source] / number.sd**2
                found.append(Share(key, source, half_width_pct, share_pct))
    return found


def unstated(stated: Uncertainty, results: Mapping[str, Measurand]) -> list[str]:
    """The sources of error that bear on these results, but are not in their intervals."""
    known = {key for key, number in results.items() if number.known}
    bearing = [source for source, keys in _GOVERNS.items() if known.intersection(keys)] + ["do"]
    return [source for source in bearing if stated.pct(source) is None]


def _source_of(tag: str | None) -> str:
    if tag is None or tag in _OF_READINGS:
        return "readings"
    if tag.startswith(_STATED):
        return tag.removeprefix(_STATED)
    return "analyser" if tag.startswith("analyser") else "other"
