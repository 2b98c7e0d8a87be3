"""The way of a reading: raw to the store, and calibrated to the feed, the estimator and the alarms.

Nothing here waits. Each of those has a bounded buffer of its own, and counts what it drops.
"""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from daq.config.file import Config
from daq.config.setup import with_setup
from daq.config.tank import Settings
from daq.core.commands import Acknowledge, PauseAlarms
from daq.core.errors import OxydaqError
from daq.core.session import Item, Json, Mark
from daq.corrections.calibration import Calibration, Calibrator
from daq.corrections.records import CorrectionKind, CorrectionRecord, corrected, in_force
from daq.estimator.estimator import Estimator
from daq.operations.correct import still_left_out
from daq.service.alarms import Alarms
from daq.service.clock import Clock
from daq.service.doubts import calibration_doubts, renamed_devices
from daq.service.estimator_thread import EstimatorThread
from daq.service.firebreak import Firebreak
from daq.store.buffer import Anchor, ClockStep
from daq.store.log import ACTION, ALARM, CORRECTION, ENTRY, signature
from daq.store.reader import Reader
from daq.store.recovery import Handover
from daq.store.writer import Writer
from drivers.reading import Channel, Quality, Quantity, Reading

if TYPE_CHECKING:
    from daq.feed.client import Feed

_CALIBRATED = (Quantity.DO, Quantity.OFFGAS_O2)
_LONGEST_REDONE_S = 12 * 3600.0  # of a session, after a correction. New readings wait meanwhile
_BLIND = "not calibrated, because the database cannot be read"

log = logging.getLogger(__name__)


class Pipeline:
    _calibrator: Calibrator  # of the open session

    def __init__(
        self,
        config: Config,
        channels: Sequence[Channel],
        clock: Clock,
        writer: Writer,
        feed: "Feed | None",
        is_replay: bool,
    ) -> None:
        self.writer = writer
        self.feed = feed
        self.feed_guard = Firebreak("the MQTT feed", not is_replay)
        self.estimates_guard = Firebreak("passing on to the estimator", not is_replay)
        self.alarms_guard = Firebreak("checking for alarms", not is_replay)
        self.guide_guard = Firebreak("the guided test", not is_replay)
        self.estimating = EstimatorThread(clock.elapsed_s)
        self.alarms = Alarms(config.alarms, channels, clock.running_s, clock.stamp, self._announce)
        self.alarms.on_action = self._announce
        self.session_id = 0
        self.session_name = ""
        self.latest: dict[Channel, Reading] = {}
        self.estimate: Json | None = None  # the open session's latest
        self.last_run: Json | None = None  # its latest estimate that was of a run
        self.corrections: Sequence[CorrectionRecord] = ()  # the open session's
        self.setup: Json = {}  # of the guided test that the open session is part of
        self._entries: list[tuple[Reading, str]] = []  # the open session's, each as typed
        self.on_estimate: Callable[[Json], None] = lambda estimate: None
        self.doubts: list[str] = []  # about the open session's calibrations
        self.calibrated_s: dict[Channel, float] = {}  # when, in the course of the open session
        self._attending = ""  # who is acknowledging or pausing an alarm at this moment
        self._is_replay = is_replay
        self._own: Json | None = None  # this run's latest estimate that may be carried on from
        self._starts_s: dict[int, float] = {}  # of this run's sessions, in running time
        self._config = config
        self._channels = channels
        self._clock = clock
        if feed:  # so that what a broker retains from an earlier run is brought up to date
            for name, alarm in self.alarms.states.items():
                feed.send_alarm(name, alarm)

    @property
    def held(self) -> Json | None:
        """The estimate that a new session carries on from."""
        return self._own or _still_held(self.writer.past, self._config)

    @property
    def fault(self) -> str:
        guards = self.feed_guard, self.estimates_guard, self.alarms_guard, self.guide_guard
        return next((guard.fault for guard in guards if guard.fault), "")

    def take(self, raw: Sequence[Reading]) -> None:
        """One poll of one device."""
        self.writer.add_readings(raw)
        if self.writer.is_blind:
            readings: Sequence[Reading] = list(map(_maybe_uncalibrated, raw))
        else:
            readings = self._calibrator.apply(raw, self.writer.calibrations)
        for reading in readings:
            self.latest[reading.channel] = reading
        if self.feed:
            with self.feed_guard:
                self.feed.send_readings(readings)
        with self.estimates_guard:
            self.estimating.add(self._corrected(readings) if self.corrections else readings)
        with self.alarms_guard:
            self.alarms.see_readings(readings)

    def mark(self, mark: Mark) -> None:
        self.writer.add_mark(mark)
        self.estimating.add([mark])

    def log_entry(self, reading: Reading, typed: str, by: str = "") -> None:
        """For a reading by eye that has just been taken in, so that it can be withdrawn."""
        text, data = f"{typed} on {reading.channel.device}", {"channel": reading.channel.id}
        self.writer.add_event(reading.elapsed_s, ENTRY, text, data | {"by": by})
        self._entries.append((reading, typed))

    def log_action(self, text: str, by: str) -> None:
        self.writer.add_event(self._clock.elapsed_s(), ACTION, text, signature(by))

    def attend(self, request: Acknowledge | PauseAlarms) -> str:
        self._attending = request.by
        try:
            if isinstance(request, Acknowledge):
                return self.alarms.acknowledge(request.alarm)
            return self.alarms.pause(request.duration_s)
        finally:
            self._attending = ""

    def standing_entries(self) -> dict[str, tuple[Reading, str]]:
        """Each rotameter's last entry that has not been withdrawn or left out."""
        kept = set(self._corrected([reading for reading, _ in self._entries]))
        return {entry[0].channel.device: entry for entry in self._entries if entry[0] in kept}

    def left_out(self) -> set[str]:
        """The ids of the channels that are not to be trusted now. Alarms still watch them."""
        now_s, kind = self._clock.elapsed_s(), CorrectionKind.EXCLUDE
        standing = (each for each in in_force(self.corrections) if each.kind is kind)
        return {channel for each in standing if each.covers(now_s) for channel in each.channels}

    def follow(self, session: int, records: Sequence[CorrectionRecord]) -> None:
        """Takes all of a session's corrections, once a new one is stored."""
        if session != self.session_id:
            return
        self.corrections = records
        for reading, _ in self._entries:
            self.latest.pop(reading.channel, None)
        self.latest |= {reading.channel: reading for reading, _ in self.standing_entries().values()}
        self.estimate_again()

    def estimate_again(self) -> None:
        """Gives a new estimator the stored session, just as a replay would."""
        settings = Settings.from_snapshot(with_setup(self._config.snapshot, self.setup))
        writer, session, now_s = self.writer, self.session_id, self._clock.elapsed_s()
        start_s = now_s - _LONGEST_REDONE_S if now_s > _LONGEST_REDONE_S else None
        make = partial(Estimator, settings, self._clock.timeline)

        def restart(end_s: float) -> tuple[Estimator, Iterable[Item]]:
            if not writer.flush():
                raise OxydaqError("the session cannot be read back, as the disk is not answering")
            recording = Reader(writer.path).recording(session, start_s=start_s, end_s=end_s)
            return make(None if start_s else recording.earlier), recording.items()

        self.estimating.start_over(make, restart)

    def _corrected(self, readings: Sequence[Reading]) -> list[Item]:
        no_marks = (math.inf, math.inf)  # none is moved to among new readings
        return list(corrected(readings, self.corrections, no_marks))

    def start_session(
        self, name: str, snapshot: Json, settings: Settings, earlier: Json | None
    ) -> None:
        """Ends the open session, if any. The clock has been started afresh."""
        writer, timeline = self.writer, self._clock.timeline
        earlier = earlier and self._since_calibration(earlier)
        left_out = [] if self._is_replay else self._still_left_out()
        self.session_id = writer.open_session(
            self._channels, snapshot, name=name, started_unix_s=timeline.unix_s(0), earlier=earlier
        )
        for elapsed_s, unix_s in timeline.anchors[1:]:  # of a recording
            writer.add_anchor(elapsed_s, unix_s)
        self._starts_s[self.session_id] = self._clock.session_start_s
        self.calibrated_s = {}
        self._calibrator = Calibrator(self._channels, writer.calibrations, self._note_calibration)
        for record in left_out:
            writer.add_event(0.0, CORRECTION, f"{record.subject} still left out", record.as_json())
        self._tell_doubts()
        for alarm in self.alarms.active():
            self._store_alarm(alarm)
        self.session_name, self.latest, self.estimate = name, {}, None
        self.last_run, self.corrections, self._entries = None, left_out, []
        if self.feed:
            with self.feed_guard:
                self.feed.start_session(self.session_id, timeline)
        make_estimator = partial(Estimator, settings, timeline)
        publish = partial(self._publish, self.session_id, writer.is_blind)
        self.estimating.start_session(make_estimator, earlier, publish)

    def follow_clock(self) -> None:
        """Stores a step of the wall clock, for each session of this run whose dates it corrects."""
        clock = self._clock
        began = clock.timeline.anchors[0]
        if not (step_s := round(clock.follow_step(), 3)):
            return
        corrects = clock.timeline.anchors[0] != began
        elapsed_s, unix_s = clock.logged.anchors[-1]
        for session in self._starts_s if corrects else [self.session_id]:
            since_s = round(elapsed_s + clock.session_start_s - self._starts_s[session], 3)
            self.writer.add_clock_step(step := ClockStep(session, Anchor(since_s, unix_s), step_s))
        dates = "this run's earlier dates are corrected by it, and " if corrects else ""
        log.warning("%s; %selapsed times and estimates are not affected", step.text, dates)

    def _still_left_out(self) -> list[CorrectionRecord]:
        """From the session that is ending, and from the last run unless that has been taken in."""
        past, is_news = self.writer.past, not self.session_id or self.writer.is_blind
        records = [*(past.corrections if is_news else ()), *self.corrections]
        renamed = renamed_devices(past.snapshot, self._config.snapshot)
        return still_left_out(records, self._channels, renamed)

    def _note_calibration(self, elapsed_s: float, record: Calibration) -> None:
        self.writer.add_calibration(elapsed_s, record)
        if elapsed_s:  # else the session began with it
            self.calibrated_s |= {c: elapsed_s for c in self._channels if c.id == record.channel}

    def _tell_doubts(self) -> None:
        writer, ids = self.writer, [channel.id for channel in self._channels]
        self.doubts = calibration_doubts(
            writer.calibrations, ids, writer.past.snapshot, self._config
        )
        for doubt in self.doubts:
            log.warning("%s", doubt)
            writer.add_event(0.0, "note", doubt)

    def _publish(self, session_id: int, was_blind: bool, estimate: Json) -> None:
        self.writer.add_estimate(estimate, session_id)
        if self.feed:
            with self.feed_guard:
                self.feed.send_estimate(estimate, session_id)
        with self.alarms_guard:
            self.alarms.see_estimate(estimate)
        if not was_blind:  # else it may rest on uncalibrated readings
            self._own = estimate
        if session_id == self.session_id:
            self.estimate = estimate
            self.last_run = estimate if estimate["run_span_s"] else self.last_run
        elif not was_blind:  # the last of the session before, from which the open one carries on
            earlier = self._since_calibration(estimate)
            self.writer.set_earlier(earlier)
            self.estimating.carry_over(earlier)
        self.on_estimate(estimate)

    def _since_calibration(self, estimate: Json) -> Json:
        """What a probe measured before it was recalibrated is on another scale, so is not held."""
        ids = {channel.id for channel in self._channels if channel.quantity is Quantity.DO}
        times = [each.time for each in self.writer.calibrations if each.channel in ids]
        if not times:
            return estimate
        measured = estimate.get("last_measured", {})
        kept = {name: each for name, each in measured.items() if (each["as_of"] or "") > times[-1]}
        return estimate | {"last_measured": kept}

    def _announce(self, alarm: Json, action: str = "") -> None:
        level = logging.WARNING if alarm["active"] and not action else logging.INFO
        log.log(level, "alarm %s", self._store_alarm(alarm, action))
        if self.feed:
            with self.feed_guard:
                self.feed.send_alarm(alarm["name"], alarm)

    def _store_alarm(self, alarm: Json, action: str = "") -> str:
        text = f"{alarm['name']}: {action or (alarm['reason'] if alarm['active'] else 'cleared')}"
        self.writer.add_event(
            self._clock.elapsed_s(), ALARM, text, alarm | (signature(self._attending) or {})
        )
        return text


def _maybe_uncalibrated(reading: Reading) -> Reading:
    if reading.value is None or reading.channel.quantity not in _CALIBRATED:
        return reading
    reason = "; ".join(filter(None, (reading.reason, _BLIND)))
    return reading._replace(quality=Quality.UNCERTAIN, reason=reason)


def _still_held(past: Handover, config: Config) -> Json | None:
    """What an earlier run measured says nothing of another tank, or under another model."""
    earlier = past.earlier
    if earlier is None or earlier.get("model") != config.estimator.model:
        return None
    return earlier if past.snapshot.get("tank") == config.snapshot.get("tank") else None
