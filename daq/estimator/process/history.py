"""Keeps the filter up to date, and runs it again where hindsight has something to add.

There are two such cases. An event is recognised only some frames after it began. And an extended
Kalman filter is true only near the values that it is linearised at, so once a test has shown
roughly what KLa is, the filter goes over that test again from there.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from daq.estimator import priors
from daq.estimator.events import Event, Events
from daq.estimator.frames import Frames
from daq.estimator.process.filter import Start
from daq.estimator.process.tracker import Tracker
from daq.estimator.pulses import HUMP_MG_L, hump_heights
from daq.estimator.rough_fit import RoughFit, rough_fit
from daq.science.figures import USABLE_WITHIN

CHECKPOINT_S, CHECKPOINTS = 60.0, 64
LEAD_IN_S = 1800.0  # of readings before a first test, which show what the load was doing
NEAR_KLA, NEAR_C_INF, NEAR_NOISE = 0.12, 0.05, 1.5  # as shares
ASTRAY = 0.5  # of ln KLa: this far from a plain exponential, the filter has lost its way
# What that exponential needs: frames, a clear bow, time constants, and highest over lowest air.
LEAST_FRAMES, LEAST_BOW_MG_L, LEAST_LENGTH, STEADY_AIR = 6, 0.25, 0.7, 1.15
# After a pass, or a look that called for none, wait until the test has lasted this much longer.
PASS_SPACING, LOOK_SPACING = 1.4, 1.06
FIRST_PASS_S = 45.0


class FilterHistory:
    tracker: Tracker

    def __init__(
        self,
        frames: Frames,
        events: Events,
        new_tracker: Callable[[], Tracker],
        before_event: Callable[[Tracker], None],
    ) -> None:
        """`before_event` is shown the tracker as it was when each event came."""
        self._frames, self._events = frames, events
        self._new_tracker, self._before_event = new_tracker, before_event
        self._checkpoints: deque[Tracker] = deque(maxlen=CHECKPOINTS)
        self._kla_guesses: dict[Event, float] = {}

    def start(self, from_s: float, prior: Start, reference_nm3_h: float | None) -> None:
        """Forgets all that the frames before this time showed."""
        self._from_s, self._prior, self._reference_nm3_h = from_s, prior, reference_nm3_h
        self._started_s, self._pass_due_s = self._frames[-1].time_s, FIRST_PASS_S
        self._run_from_start()

    def catch_up(self) -> None:
        revised_s = self._events.take_revision()
        if revised_s < self.tracker.frame.time_s:
            while len(self._checkpoints) > 1 and self._checkpoints[-1].frame.time_s > revised_s:
                self._checkpoints.pop()
            self.tracker = self._checkpoints[-1].copy()
        for frame in self._frames.since(math.nextafter(self.tracker.frame.time_s, math.inf)):
            if self._events.at(frame.time_s) is not self.tracker.event:
                self._before_event(self.tracker)
            self.tracker.step(frame, self._kla_guesses)
            if frame.time_s >= self._checkpoints[-1].frame.time_s + CHECKPOINT_S:
                self._checkpoints.append(self.tracker.copy())
        oldest_s = self._frames[0].time_s
        while len(self._checkpoints) > 1 and self._checkpoints[0].frame.time_s < oldest_s:
            self._checkpoints.popleft()  # the frames that followed it are gone
        self._kla_guesses = {e: kla for e, kla in self._kla_guesses.items() if e in self._events}

    def relinearise(self) -> None:
        """Goes over a first test again, if it has shown KLa or C*∞ to be far from the guess."""
        tracker, event, prior = self.tracker, self.tracker.event, self._prior
        age_s = tracker.frame.time_s - self._started_s
        if age_s < self._pass_due_s or self._frames[0].time_s > self._from_s:
            return
        self._pass_due_s = LOOK_SPACING * age_s
        kla, _, c_inf = tracker.best
        spread, noise_mg_l = tracker.kla_spread, prior.noise_mg_l
        if rough := self._rough_fit():
            rough_kla, noise_mg_l = tracker.kla_at(rough.rate_per_h), rough.noise_mg_l
            may_be_bubble = any(watch.last for watch in tracker.watches)
            if spread > USABLE_WITHIN or (
                abs(math.log(kla / rough_kla)) > ASTRAY and not may_be_bubble
            ):
                kla, c_inf, spread = rough_kla, prior.c_inf_mg_l, 0.0
        if spread > USABLE_WITHIN:
            return
        guess = self._kla_guesses.get(event, prior.kla_per_h) if event else prior.kla_per_h
        if (
            abs(math.log(kla / guess)) < max(NEAR_KLA, spread / 2)
            and abs(c_inf / prior.nominal_c_inf_mg_l - 1) < NEAR_C_INF
            and noise_mg_l < NEAR_NOISE * prior.noise_mg_l
        ):
            return
        self._pass_due_s = PASS_SPACING * age_s
        noise_mg_l = max(noise_mg_l, priors.PROBE_NOISE_MG_L.sd)
        self._prior = prior._replace(nominal_c_inf_mg_l=c_inf, noise_mg_l=noise_mg_l)
        if event and event in self._kla_guesses:
            self._kla_guesses[event] = kla
        else:
            self._prior = self._prior._replace(kla_per_h=kla, kla_sd_per_h=priors.KLA.sd * kla)
        self._run_from_start()

    def _rough_fit(self) -> RoughFit | None:
        """Of DO since the latest event, if the air has been steady and the curve shows its rate."""
        tracker, event = self.tracker, self.tracker.event
        if not event or not tracker.drive.air:
            return None
        since = self._frames.since(max(event.seen_s, event.pushed_until_s))
        # Uptake that falls off with DO would pass for a much quicker rate.
        frames = [frame for frame in since if not tracker.is_limited(frame)]
        flows = [frame.air_nm3_h or 0.0 for frame in frames]
        if len(frames) < LEAST_FRAMES or max(flows) > STEADY_AIR * min(flows):
            return None
        times_s, do_mg_l = np.array([(frame.time_s, frame.do_mg_l) for frame in frames]).T
        is_smooth = hump_heights(do_mg_l) < HUMP_MG_L
        if not is_smooth[1:-1].mean() > 0.5 or tracker.has_pulse.any():
            return None
        times_s, do_mg_l = times_s[is_smooth], do_mg_l[is_smooth]
        fit = rough_fit(times_s - times_s[0], do_mg_l)
        bow_mg_l = np.ptp(do_mg_l) * min(fit.time_constants / 8, 0.4)  # off a straight line
        is_telling = bow_mg_l > LEAST_BOW_MG_L and fit.time_constants > LEAST_LENGTH
        return fit if is_telling else None

    def _run_from_start(self) -> None:
        first = self._frames.at(self._from_s)
        self._from_s = first.time_s
        self.tracker = self._new_tracker()
        self.tracker.begin(first, self._prior, self._reference_nm3_h)
        self._checkpoints = deque([self.tracker.copy()], maxlen=CHECKPOINTS)
        self.catch_up()
