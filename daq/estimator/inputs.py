"""The readings that bear on an estimate, sorted by what they measure."""

import math
from dataclasses import dataclass
from statistics import median

from daq.config.tank import Settings
from daq.core.notes import LEFT_OUT, Note, code_of
from daq.estimator.trace import Trace
from daq.science.uncertainty import Measurand
from daq.tank.conditions import Conditions
from daq.tank.readings import ONE_ONLY, USABLE, caveat, probe_name, used_channels
from drivers.reading import Channel, Quality, Quantity, Reading

LEAST_SPIKE = {Quantity.DO: 0.15, Quantity.OFFGAS_O2: 0.15}  # above one count of a coarse display


@dataclass(frozen=True)
class Probe:
    name: str
    channel: Channel
    lag_s: float | None  # as configured
    trace: Trace

    def caveats(self, start_s: float, end_s: float) -> list[str]:
        reason = self.trace.caveat(start_s, end_s)
        return [] if reason is None else [caveat(self.channel, reason)]


class Inputs:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._traces: dict[Channel, Trace] = {}
        self._used: dict[Quantity, list[Channel]] = {}
        self._out_of_range: dict[Channel, bool] = {}
        self.probes: list[Probe] = []
        self.left_out: set[Channel] = set()  # by someone's decision, so they are not at fault

    def add(self, reading: Reading) -> None:
        channel, elapsed_s, value, quality, reason = reading
        if (limits := USABLE.get(channel.quantity)) is None:
            return
        trace = self._traces.get(channel) or self._open(channel)
        if value is None and code_of(reason) == LEFT_OUT:
            self.left_out.add(channel)
        elif self.left_out:
            self.left_out.discard(channel)
        if value is not None:
            is_outside = self._out_of_range[channel] = not limits[0] <= value <= limits[1]
            value = None if is_outside else value
        trace.add(elapsed_s, value, reason if quality is Quality.UNCERTAIN else None)

    def trace(self, quantity: Quantity, now_s: float) -> Trace | None:
        channels = self._working(quantity, now_s)
        return self._traces[channels[0]] if channels else None

    def is_used(self, channel: Channel) -> bool:
        return channel in self._used.get(channel.quantity, ())

    def level(self, quantity: Quantity, start_s: float, end_s: float) -> Measurand | None:
        """The median of the channels' means, with any caveat on their readings."""
        if not (channels := self._working(quantity, end_s)):
            return None
        traces = [self._traces[channel] for channel in channels]
        reasons = zip(channels, (trace.caveat(start_s, end_s) for trace in traces), strict=True)
        caveats = tuple(caveat(each, reason) for each, reason in reasons if reason is not None)
        return Measurand(median(trace.level(start_s, end_s) for trace in traces), caveats)

    def conditions(self, start_s: float, end_s: float) -> Conditions:
        return Conditions.of(self._settings, lambda quantity: self.level(quantity, start_s, end_s))

    def warnings(self, now_s: float) -> list[Note]:
        found = []
        for channel in sorted(self._traces):
            used, (low, high) = self._used[channel.quantity], USABLE[channel.quantity]
            if channel.quantity in ONE_ONLY and channel not in used:
                text = f"several channels measure {channel.quantity}; only {used[0].id} is used"
                found.append(Note(text, "channel-unused", channel.id))
            if self._out_of_range.get(channel):
                text = f"{channel.id} is outside {low:g} to {high:g} {channel.unit} and is not used"
                found.append(Note(text, "channel-out-of-range", channel.id))
            if (reason := self._traces[channel].caveat(now_s, now_s)) is not None:
                text = f"{channel.id} is uncertain: {reason or 'no reason is given'}"
                found.append(Note(text, "channel-uncertain", channel.id))
        return list(dict.fromkeys(found))

    def _working(self, quantity: Quantity, now_s: float) -> list[Channel]:
        """Those that have given a value and have not failed since. A value read by eye stands."""
        return [
            channel
            for channel in self._used.get(quantity, ())
            if (trace := self._traces[channel]).is_fresh(now_s)
            or (trace.last_s > -math.inf and not trace.is_failing)
        ]

    def _open(self, channel: Channel) -> Trace:
        trace = self._traces[channel] = Trace(LEAST_SPIKE.get(channel.quantity))
        self._used[channel.quantity] = used_channels(self._traces, channel.quantity)
        self.probes = [
            Probe(
                probe_name(each), each, self._settings.probe_lag_s(each.device), self._traces[each]
            )
            for each in self._used.get(Quantity.DO, ())
        ]
        return trace
