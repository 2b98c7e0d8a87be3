"""An estimate: each figure with its interval, and what it rests on."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from daq.core.notes import Note
from daq.core.session import Json
from daq.science.figures import Figure, rounded
from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions


class Phase(StrEnum):
    WAITING = "waiting"  # too few readings to say
    DEOXYGENATION = "deoxygenation"  # sulfite or nitrogen is taking the oxygen out
    LAG = "lag"  # DO is near zero and has not started to rise
    REAERATION = "reaeration"
    DESORPTION = "desorption"  # DO falls towards a plateau with the air on
    AIR_OFF = "air-off"
    AIR_STEP = "air-step"  # DO moves to the plateau of a new air flow
    STEADY = "steady"
    DRIFTING = "drifting"  # DO moves with the load, not with the air
    OXYGEN_LIMITED = "oxygen-limited"


class Basis(NamedTuple):
    """The figures with their correlations, for a report to work on from."""

    figures: dict[str, Measurand]
    probes: dict[str, dict[str, Measurand]]
    conditions: Conditions  # over the run, if there is one
    is_over: bool  # the run has ended, and this is its result


@dataclass(frozen=True)
class Estimate:
    time: str | None
    elapsed_s: float
    tank: str
    phase: Phase
    model: str
    kla: Figure
    c_inf: Figure
    our: Figure
    # Those of kla20, c_inf_20, c_r, otr, ote, sotr, sote, sae and alpha whose inputs exist.
    derived: dict[str, Figure] = field(default_factory=dict)
    # Each probe's own kla, c_inf, our and c_r, by its name: the device, or the channel's id.
    probes: dict[str, dict[str, Figure]] = field(default_factory=dict)
    suspect_probes: dict[str, str] = field(default_factory=dict)  # name: what is wrong with it
    excluded_probes: tuple[str, ...] = ()  # those that have no say in the tank's value
    # Transients with the air on are numbered from 1. The last estimate with a number is that
    # run's result, and `run_span_s` is the stretch of data that it came from.
    run: int | None = None
    run_span_s: tuple[float, float] | None = None
    saturation_fraction: float | None = None  # during re-aeration: DO over its plateau
    time_to_98_s: float | None = None
    # Those of do, temperature, pressure, air_flow and power that are known, in the usual units.
    conditions: dict[str, float] = field(default_factory=dict)
    warnings: tuple[Note, ...] = ()
    # KLa and C*∞ as last measured, with their conditions: what a restarted daemon goes on holding.
    last_measured: Json = field(default_factory=dict)
    basis: Basis | None = field(default=None, compare=False, repr=False)
    _json: Json = field(default_factory=dict, init=False, compare=False, repr=False)

    def at(self, time: str | None, elapsed_s: float) -> "Estimate":
        """The same figures at a later time. They are put into JSON only once."""
        later = object.__new__(Estimate)
        vars(later).update(vars(self), time=time, elapsed_s=elapsed_s)
        return later

    def as_json(self) -> Json:
        if not self._json:
            self._json.update(self._figures_as_json())
        return {"time": self.time, "elapsed_s": self.elapsed_s, **self._json}

    def _figures_as_json(self) -> Json:
        return {
            "tank": self.tank,
            "phase": self.phase.value,
            "model": self.model,
            **_figures({"kla": self.kla, "c_inf": self.c_inf, "our": self.our} | self.derived),
            "probes": {name: _figures(figures) for name, figures in self.probes.items()},
            "suspect_probes": self.suspect_probes,
            "excluded_probes": list(self.excluded_probes),
            "run": self.run,
            "run_span_s": self.run_span_s and list(self.run_span_s),
            "saturation_fraction": rounded(self.saturation_fraction),
            "time_to_98_s": rounded(self.time_to_98_s),
            "conditions": {name: rounded(value) for name, value in self.conditions.items()},
            "last_measured": self.last_measured,
            "warnings": list(map(str, self.warnings)),
        }


class Curve(NamedTuple):
    """What a probe should read under the current fit, for drawing. DO is in mg/L."""

    elapsed_s: list[float]
    fitted: list[float]
    residual: list[float]
    forecast_elapsed_s: list[float]
    forecast: list[float]


def _figures(figures: dict[str, Figure]) -> Json:
    return {name: figure.as_json() for name, figure in figures.items()}
