"""One recording, read once into arrays, with the conditions that it was made under."""

import hashlib
import sys
from array import array
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np

from daq.config.report import NONE_STATED, RunRow, Uncertainty
from daq.config.tank import Settings
from daq.core.errors import InputError
from daq.core.notes import LEFT_OUT, code_of
from daq.core.session import Mark, Recording
from daq.reports.analysis.budget import gain, with_error
from daq.science.curve_window import without_spikes
from daq.science.regression import Line, Series, fit_line
from daq.science.uncertainty import Measurand, derive
from daq.tank.conditions import Conditions
from daq.tank.readings import CAVEAT_SHARE, USABLE, caveat, is_usable, probe_name, used_channels
from drivers.reading import Channel, Quality, Quantity

Span: TypeAlias = tuple[float, float]  # elapsed seconds
Water: TypeAlias = Literal["clean", "process"]

MAX_READINGS = 30_000_000  # 16 bytes each: a month of ten channels at 1 Hz


@dataclass(eq=False)
class Source:
    recording: Recording
    settings: Settings
    stated: Uncertainty = NONE_STATED
    test: int = 0  # its place among a report's sources. The sessions of a guided test share one
    stretches: Sequence[RunRow] = ()  # where a guided test says that its runs are
    series: dict[Channel, Series] = field(init=False)  # the usable readings
    marks: list[Mark] = field(init=False, default_factory=list)
    qualities: Counter[tuple[Channel, Quality]] = field(init=False, default_factory=Counter)
    left_out: Counter[Channel] = field(init=False, default_factory=Counter)  # by a correction
    unusable: Counter[Channel] = field(init=False, default_factory=Counter)
    _uncertain_s: dict[Channel, list[float]] = field(init=False, default_factory=dict)
    _reasons: dict[Channel, list[str]] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        columns: dict[Channel, array[float]] = defaultdict(lambda: array("d"))
        for count, item in enumerate(self.recording.items()):
            if count > MAX_READINGS:
                raise InputError(
                    f"{self.name}: has over {MAX_READINGS:,} readings; report on a part"
                )
            if isinstance(item, Mark):
                self.marks.append(item)
                continue
            if item.quality is not Quality.GOOD:
                if code_of(item.reason) == LEFT_OUT:
                    self.left_out[item.channel] += 1
                else:
                    self.qualities[item.channel, item.quality] += 1
            if item.value is None:
                continue
            if not is_usable(item.channel.quantity, item.value):
                self.unusable[item.channel] += 1
                continue
            columns[item.channel].extend((item.elapsed_s, item.value))
            if item.quality is Quality.UNCERTAIN:
                self._uncertain_s.setdefault(item.channel, []).append(item.elapsed_s)
                self._reasons.setdefault(item.channel, []).append(sys.intern(item.reason))
        self.series = {
            channel: Series(*np.frombuffer(columns[channel]).reshape(-1, 2).T.copy())
            for channel in self.recording.channels
            if channel in columns
        }

    @property
    def name(self) -> str:
        return self.recording.name

    @property
    def warnings(self) -> list[str]:
        return [
            f"{self.name}: {count} readings of {channel.id} are outside {low:g} to {high:g} "
            f"{channel.unit}, and are left out"
            for channel, count in self.unusable.items()
            for low, high in [USABLE[channel.quantity]]
        ]

    def time(self, elapsed_s: float) -> str | None:
        return self.recording.timeline.iso(elapsed_s)

    @cached_property
    def sha256(self) -> str:
        """Of the readings as they were used, so that a different calibration changes it."""
        digest = hashlib.sha256()
        for channel, series in sorted(self.series.items(), key=lambda item: item[0].id):
            digest.update(channel.id.encode() + np.array(series, "<f8").tobytes())
        for mark in self.marks:
            digest.update(f"{mark.elapsed_s:.3f} {mark.text}\n".encode())
        return digest.hexdigest()

    def channels(self, quantity: Quantity) -> dict[Channel, Series]:
        return {
            channel: each for channel, each in self.series.items() if channel.quantity is quantity
        }

    @cached_property
    def probes(self) -> dict[str, Series]:
        """DO in mg/L, by the name that the estimator gives each probe."""
        return {name: self.series[channel] for name, channel in self.probe_channels.items()}

    @cached_property
    def probe_channels(self) -> dict[str, Channel]:
        return {probe_name(channel): channel for channel in self.channels(Quantity.DO)}

    def require_probes(self) -> dict[str, Series]:
        if self.probes:
            return self.probes
        if self.channels(Quantity.DO_SATURATION):
            raise InputError(
                f"{self.name}: DO is in per cent, and mg/L needs the water's temperature: "
                "give --temperature, or use fit, which needs none"
            )
        raise InputError(f"{self.name}: has no DO readings")

    def lag_s(self, probe: str) -> float:
        return self.settings.probe_lag_s(self.probe_channels[probe].device) or 0.0

    def caveats(self, channel: Channel, span: Span) -> tuple[str, ...]:
        """What a figure from these readings rests on."""
        times_s = self._uncertain_s.get(channel, [])
        first, last = bisect_left(times_s, span[0]), bisect_right(times_s, span[1])
        if last - first <= CAVEAT_SHARE * self.series[channel].between(*span).size:
            return ()
        commonest = Counter(self._reasons[channel][first:last]).most_common(1)[0][0]
        return (caveat(channel, commonest),)

    def line(self, channel: Channel, span: Span, without: Sequence[Span] = ()) -> Line:
        """The straight line through a channel's readings, less spikes and the stretches named."""
        points = self.series[channel].between(*span)
        for start_s, end_s in without:
            points = points.take((points.elapsed_s < start_s) | (points.elapsed_s > end_s))
        points = without_spikes(points)
        line = fit_line(points).assuming(*self.caveats(channel, span))
        return self.do_line(line) if channel.quantity is Quantity.DO else line

    def of_do(self, number: Measurand) -> Measurand:
        """A figure in proportion to the DO readings, with the error of their calibration."""
        return with_error(number, self.stated, "do")

    def do_line(self, line: Line) -> Line:
        return replace(line, mean=self.of_do(line.mean), slope_per_h=self.of_do(line.slope_per_h))

    def do_lines(self, span: Span) -> dict[str, Line]:
        return {name: self.line(channel, span) for name, channel in self.probe_channels.items()}

    def level(self, quantity: Quantity, span: Span) -> Measurand | None:
        """The mean. A channel with no reading in the span, as a rotameter, keeps its last one."""
        means = []
        for channel in used_channels(self.series, quantity):
            points = self.series[channel].between(*span)
            if not points.size:
                points = self.series[channel].between(-np.inf, span[1]).take(slice(-1, None))
            if points.size:
                caveats = self.caveats(channel, points.span_s)
                means.append(Measurand(float(points.values.mean()), caveats))
        return derive(lambda *each: float(np.median(each)), *means) if means else None

    def used(self, quantity: Quantity) -> list[Series]:
        return [self.series[each] for each in used_channels(self.series, quantity)]

    def spread(self, quantity: Quantity, span: Span) -> Measurand:
        """How far a quantity ranged, less its noisiest tenth."""
        inside = [each.between(*span).values for each in self.used(quantity)]
        ranges = [
            np.ptp(np.quantile(values, [0.05, 0.95])) / 0.9 for values in inside if len(values)
        ]
        need = f"readings of {quantity.replace('_', ' ')}"
        return Measurand(float(max(ranges))) if ranges else Measurand.lacking(need)

    def conditions(self, span: Span) -> Conditions:
        return self.with_stated(Conditions.of(self.settings, partial(self.level, span=span)))

    def with_stated(self, here: Conditions) -> Conditions:
        """With the stated errors of the volume and the meters."""
        return replace(
            here,
            air_flow=with_error(here.air_flow, self.stated, "air_flow"),
            power=with_error(here.power, self.stated, "power"),
            volume_gain=gain(self.stated, "volume"),
        )


def for_water(settings: Settings, water: Water) -> Settings:
    """The kind of report says what is in the tank. A clean-water test has no through-flow."""
    changes = {"water": water} | ({"inflow_m3_h": 0.0} if water == "clean" else {})
    return settings.model_copy(update={"tank": settings.tank.model_copy(update=changes)})
