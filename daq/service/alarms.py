"""Alarms with delay and hysteresis. No I/O, and the time is passed in."""

import re
from collections.abc import Callable, Iterable, Sequence

from daq.config.alarms import BUILT_IN_ALARMS, FIGURE_UNITS, SILENT_PREFIX, AlarmConfig
from daq.core.errors import InputError
from daq.core.session import Json
from drivers.reading import Channel, Quantity, Reading

# How long a fault must last to raise the alarm, and how long it must be gone to clear it.
_DELAYS_S = {"broker": (15.0, 5.0), "disk": (2.0, 5.0), "suspect-probe": (30.0, 30.0)}
_SILENT_DELAYS_S = (10.0, 3.0)


class _Latch:
    """Follows a fault, but only once it has lasted."""

    def __init__(self, raise_after_s: float = 0.0, clear_after_s: float = 0.0) -> None:
        self.active = False
        self._delays_s = {False: raise_after_s, True: clear_after_s}
        self._differs_since_s: float | None = None

    def flips(self, faulty: bool, now_s: float) -> bool:
        if faulty == self.active:
            self._differs_since_s = None
            return False
        if self._differs_since_s is None:
            self._differs_since_s = now_s
        if now_s - self._differs_since_s < self._delays_s[self.active]:
            return False
        self.active, self._differs_since_s = faulty, None
        return True


class _Limit:
    """One [[alarm]] table, and the latest value of what it watches."""

    def __init__(self, config: AlarmConfig, unit: str) -> None:
        self.name = config.name
        self.watched = config.channel or config.estimate or ""
        self.value: float | None = None
        self.caveat = ""
        self._unit = unit
        self._limits = config.limits(unit)
        self.has_floor = self._limits.below is not None
        self.is_paused = False

    def fault(self, value: float, active: bool) -> str:
        below, above, hysteresis = self._limits
        if self.is_paused and not active:  # one that is raised stays so, as DO is still low
            below = None
        margin = hysteresis if active else 0.0
        if below is not None and value < below + margin:
            limit = f"below {self._text(below)}"
        elif above is not None and value > above - margin:
            limit = f"above {self._text(above)}"
        else:
            return ""
        return f"{self.watched} went {limit}: {self._text(value)}{self.caveat}"

    def _text(self, value: float) -> str:
        return f"{value:.5g} {self._unit}".rstrip()


class Alarms:
    """Every alarm of a tank. `announce` hears of each one that is raised or cleared.

    `clock` gives seconds that never go back, and `stamp` the time of day to show.
    """

    def __init__(
        self,
        configs: Iterable[AlarmConfig],
        channels: Sequence[Channel],
        clock: Callable[[], float],
        stamp: Callable[[], str | None],
        announce: Callable[[Json], None],
    ) -> None:
        self._clock, self._stamp, self._announce = clock, stamp, announce
        self._latches = {name: _Latch(*_DELAYS_S.get(name, ())) for name in BUILT_IN_ALARMS}
        self._latches |= {silent(c.device): _Latch(*_SILENT_DELAYS_S) for c in channels}
        self._on_channels: dict[Channel, list[_Limit]] = {}
        self._on_figures: list[_Limit] = []
        by_id = {channel.id: channel for channel in channels}
        for config in configs:
            if config.estimate:
                self._on_figures.append(_Limit(config, FIGURE_UNITS[config.estimate]))
            elif channel := by_id.get(config.channel or ""):  # a replayed file may lack it
                self._on_channels.setdefault(channel, []).append(_Limit(config, channel.unit))
            self._latches[config.name] = _Latch(config.delay_s)
        self._on_low_do = [
            limit
            for channel, limits in self._on_channels.items()
            for limit in limits
            if limit.has_floor and channel.quantity in (Quantity.DO, Quantity.DO_SATURATION)
        ]
        self._paused_until_s: float | None = None
        # Hears of what a person does about an alarm, with the words for it.
        self.on_action: Callable[[Json, str], None] = lambda state, action: None
        self.states: dict[str, Json] = {
            name: {"name": name, "active": False, "since": stamp(), "reason": ""}
            for name in self._latches
        }

    def active(self) -> list[Json]:
        return [state for state in self.states.values() if state["active"]]

    def acknowledge(self, name: str) -> str:
        """It stays active. The note lapses when the alarm clears, or its cause changes."""
        if not self.states.get(name, {}).get("active"):
            raise InputError(f'no alarm "{name}" is active')
        if "acknowledged" not in self.states[name]:
            self.states[name] = self.states[name] | {"acknowledged": self._stamp()}
            self.on_action(self.states[name], "acknowledged")
        return f"acknowledged the alarm {name}"

    def pause(self, duration_s: float) -> str:
        """Keeps limits on low DO from being raised for this long, from now."""
        if not self._on_low_do:
            return "there is no low-DO alarm to pause"
        action = f"paused for {duration_s / 60:.3g} min" if duration_s else "no longer paused"
        if duration_s or self._paused_until_s is not None:
            self._paused_until_s = self._clock() + duration_s if duration_s else None
            for limit in self._on_low_do:
                limit.is_paused = duration_s > 0
                state = _without(self.states[limit.name], "paused")
                self.states[limit.name] = state | {"paused": True} if duration_s else state
                self.on_action(self.states[limit.name], action)
        return f"low-DO alarms are {action}"

    def pause_left_s(self) -> float | None:
        """None if there is no low-DO alarm."""
        if not self._on_low_do:
            return None
        until_s = self._paused_until_s
        return 0.0 if until_s is None else round(until_s - self._clock(), 3)

    def note(self, name: str, fault: str, restate: bool = False) -> None:
        """Says what is wrong now, or "". With `restate`, a change of cause is announced too."""
        latch, state = self._latches[name], self.states[name]
        if latch.flips(bool(fault), self._clock()):
            change = {"active": latch.active, "since": self._stamp(), "reason": fault}
        elif restate and latch.active and fault not in ("", state["reason"]):
            change = {"reason": fault}
        else:
            return
        self.states[name] = _without(state, "acknowledged") | change
        self._announce(self.states[name])

    def see_readings(self, readings: Iterable[Reading]) -> None:
        if not self._on_channels:
            return
        for reading in readings:
            for limit in self._on_channels.get(reading.channel, ()):
                limit.value = reading.value
                limit.caveat = f" ({reading.reason})" if reading.reason else ""
                self._judge(limit)

    def see_estimate(self, estimate: Json) -> None:
        suspects = estimate["suspect_probes"].items()
        self.note("suspect-probe", "; ".join(f"{probe}: {why}" for probe, why in suspects))
        for limit in self._on_figures:
            figure = estimate.get(limit.watched, {})
            limit.value, limit.caveat = figure.get("value"), f" ({figure.get('status')})"
            self._judge(limit)

    def tick(self) -> None:
        """Lets a delay run out between readings, which may be minutes apart."""
        if self._paused_until_s is not None and self._clock() >= self._paused_until_s:
            self.pause(0)
        for limits in (*self._on_channels.values(), self._on_figures):
            for limit in limits:
                self._judge(limit)

    def _judge(self, limit: _Limit) -> None:
        # With no value the alarm stays as it is: a probe that fails is not good news.
        if limit.value is not None:
            self.note(limit.name, limit.fault(limit.value, self._latches[limit.name].active))


def _without(state: Json, key: str) -> Json:
    return {name: value for name, value in state.items() if name != key}


def silent(device: str) -> str:
    """The name of a device's alarm, fit to be part of a topic."""
    return SILENT_PREFIX + re.sub(r"[^\w.-]", "_", device)
