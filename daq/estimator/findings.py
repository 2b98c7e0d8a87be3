"""What the clean-water or the process-water method has found, before anything is derived."""

from dataclasses import dataclass, field
from typing import NamedTuple

from daq.core.notes import Note
from daq.estimator.result import Phase
from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions


class RunSpan(NamedTuple):
    number: int
    span_s: tuple[float, float]
    conditions: Conditions
    is_rising: bool
    is_over: bool = False  # this is its result, given once more after it has ended


@dataclass
class Findings:
    phase: Phase
    # Those of kla, c_inf, our, c_r and probe_time_constant that have a value.
    figures: dict[str, Measurand] = field(default_factory=dict)
    probes: dict[str, dict[str, Measurand]] = field(default_factory=dict)
    run: RunSpan | None = None
    water_mg_l: Measurand | None = None  # DO in the water, which is ahead of the probes
    points: list[tuple[Measurand, Measurand]] = field(default_factory=list)  # KLa and C*∞, for SOTR
    suspects: dict[str, str] = field(default_factory=dict)
    excluded: frozenset[str] = frozenset()
    warnings: list[Note] = field(default_factory=list)
    refusal: Note | None = None  # the one of the doubts that leaves no KLa
    doubts: list[Note] = field(default_factory=list)  # the checks of fit that have failed
