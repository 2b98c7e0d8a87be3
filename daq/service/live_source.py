"""Where a daemon's readings come from."""

import logging
from collections.abc import Sequence
from typing import Protocol

from daq.config.file import Config
from daq.config.setup import with_setup
from daq.config.tank import Settings
from daq.core.commands import Enter, Unconfirmed
from daq.core.errors import InputError
from daq.core.notes import Note, code_of
from daq.corrections.dissolved import DissolvedOxygen
from daq.service.clock import Clock
from daq.service.pipeline import Pipeline
from drivers.poller import DeviceHealth, Poller
from drivers.reading import Channel, Quality, Reading
from drivers.rotameter import RotameterByEye

_FAR_RATIO = 1.3  # between two entries by eye. Swapped digits and a lost point are further apart
CARRIED = "entry-carried-over"  # a note's code

log = logging.getLogger(__name__)


class ReadingSource(Protocol):
    """The instruments, or a recording of them."""

    is_replay: bool
    clock: Clock
    channels: tuple[Channel, ...]
    stale_after_s: dict[str, float]  # of each device that is polled
    per_cent_only: set[str]  # the probes whose mg/L is worked out here

    def start_session(self, pipeline: Pipeline, name: str) -> None: ...

    async def run(self, pipeline: Pipeline) -> None: ...

    def enter(self, entry: Enter) -> Reading: ...

    def health(self) -> list[DeviceHealth]: ...

    def is_advancing(self) -> bool: ...


class Instruments:
    is_replay = False
    _pipeline: Pipeline  # from the first session on

    def __init__(self, config: Config, clock: Clock) -> None:
        self.clock = clock
        self._config = config
        self._oxygen = DissolvedOxygen(config.tank)
        # Warm-ups and back-offs outlast a session, so the poller is on running time.
        self._poller = Poller(config.buses, config.devices, clock.running_s, self._deliver)
        self.channels = self._oxygen.channels(self._poller.channels)
        self.stale_after_s = {d.name: 3 * d.interval_s + 2 for d in config.devices if d.bus}
        self.per_cent_only: set[str] = set()
        self.health = self._poller.health
        self.is_advancing = self._poller.is_advancing

    def start_session(self, pipeline: Pipeline, name: str) -> None:
        self._pipeline = pipeline
        entries, timeline = pipeline.standing_entries().values(), self.clock.timeline
        settings = Settings.from_snapshot(with_setup(self._config.snapshot, pipeline.setup))
        self._oxygen.configure(settings.tank)
        self.clock.start_session()
        pipeline.start_session(name, self._config.snapshot, settings, pipeline.held)
        for reading, typed in entries:  # a rotameter keeps its setting
            if code_of(reading.reason) != CARRIED:
                when = timeline.iso(reading.elapsed_s)
                reason = Note(f"entered at {when}, before this session", CARRIED)
                reading = reading._replace(quality=Quality.UNCERTAIN, reason=reason)
            reading = reading._replace(elapsed_s=self.clock.elapsed_s())
            pipeline.take([reading])
            pipeline.log_entry(reading, typed)

    async def run(self, pipeline: Pipeline) -> None:
        if not self._config.devices:
            log.warning("the config has no [[device]], so there is nothing to read")
        for overload in self._poller.overloads():
            log.warning("%s", overload)
        await self._poller.run()

    def enter(self, entry: Enter) -> Reading:
        device, value = entry.device, entry.value
        try:
            if entry.ask:
                self._doubt(device, value)
            self._poller.enter(device, value)
        except ValueError as error:
            raise InputError(str(error)) from None
        reading = next(r for r in self._pipeline.latest.values() if r.channel.device == device)
        self._pipeline.log_entry(reading, value, entry.by)
        return reading

    def _doubt(self, device: str, value: str) -> None:
        if last := self._pipeline.standing_entries().get(device):
            scale = RotameterByEye(next(d for d in self._config.devices if d.name == device))
            low, high = sorted(scale.read(text).value or 0.0 for text in (value, last[1]))
            if high > _FAR_RATIO * low:
                raise Unconfirmed(f"{value} on {device} is far from the last, {last[1]}. Enter it?")

    def _deliver(self, readings: Sequence[Reading]) -> None:
        if not readings:
            return
        elapsed_s = round(readings[0].elapsed_s - self.clock.session_start_s, 3)
        whole = self._oxygen.complete(readings)
        if len(whole) > len(readings):
            self.per_cent_only.add(readings[0].channel.device)
        self._pipeline.take(
            [Reading(r.channel, elapsed_s, r.value, r.quality, r.reason) for r in whole]
        )
