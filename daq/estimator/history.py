"""Cuts the record into regimes: at marks, at steps in air flow, and where DO leaves its curve."""

import math
from collections import deque
from dataclasses import dataclass

from daq.config.tank import Settings
from daq.estimator.air import AirFlow, AirStep
from daq.estimator.inputs import Probe
from daq.estimator.regime import LEAST_CHANGE_MG_L, Cause, Regime, first_usable_s
from daq.estimator.shape import Shape, bend_of, find_break, shape_of
from daq.estimator.trace import Trace

MARK_SLACK_S = 15.0
DO_SLACK_S = 30.0
BY_EYE_SLACK_S = 150.0
SAME_EVENT_S = 60.0  # a mark, an air step and a break in DO this close are one event
BRIEF_S = 15.0
CAUSE_LASTS_S = 900.0
SETTLED_FOLDS = 7.0
WATCH_S = 900.0  # how much of a settled regime is watched for a break
LONGEST_S = 12 * 3600.0
TELLING_AIR_STEP = 0.15
DOSE_MG_L, DOSE_S = 1.5, 60.0  # a rise this large and this quick is a dose of oxygen
LEAST_PLAUSIBLE_KLA_PER_H = 3.0
LONG_FALL_MG_L = 2.5


@dataclass(frozen=True)
class View:
    """What the history is judged on."""

    now_s: float
    probes: list[Probe]  # those that can be trusted; the first leads
    floor_mg_l: float  # DO below this is not used
    surface_mg_l: float
    c_inf_mg_l: float
    least_our_mg_l_h: float  # the lowest that OUR can have been, when it was last known


class History:
    def __init__(self, settings: Settings) -> None:
        self._clean = settings.tank.water == "clean"
        self._dilution_per_s = settings.tank.dilution_per_h / 3600
        self._air = AirFlow()
        self._air_watched = False
        self._marked_off: bool | None = None  # overrides the meter until its next step
        self._dosed_s = {True: -math.inf, False: -math.inf}  # by whether it took oxygen out
        self.regimes: deque[Regime] = deque(maxlen=8)
        self.air_changed_s = -math.inf

    @property
    def current(self) -> Regime:
        return self.regimes[-1]

    @property
    def air_off(self) -> bool | None:
        if self._marked_off is None or (self._air.is_off is None and not self._marked_off):
            return self._air.is_off
        return self._marked_off

    def mark_air(self, time_s: float, off: bool) -> None:
        self._marked_off = off
        self._air_event(time_s, MARK_SLACK_S)
        if self.regimes:
            self.current.air_off, self.current.cause = off, Cause.AIR

    def mark_dose(self, time_s: float, takes_oxygen: bool) -> None:
        self._dosed_s[takes_oxygen] = time_s
        if self.regimes:
            self._begin(time_s, MARK_SLACK_S, Cause.UNKNOWN).joined = False

    def follow_air(self, meter: Trace | None, now_s: float) -> None:
        steps = self._air.steps(meter, now_s)
        self._air_watched = meter is not None and meter.is_fresh(now_s) and meter.interval_s > 0
        for step in steps:
            self._air_step(step)
        if self.regimes and self.air_off is not None:
            self.current.air_off = self.air_off
            self.current.air_watched = self._air_watched

    def follow_do(self, view: View) -> None:
        lead = view.probes[0]
        do_mg_l = lead.trace.latest()
        if not self.regimes:
            first_s = float(lead.trace.between(-math.inf, view.now_s)[0][0])
            self._begin(first_s, 0.0, Cause.START).low = do_mg_l < view.floor_mg_l
        if self.current.low:
            since_s = max(self.current.start_s, view.now_s - WATCH_S)
            if do_mg_l > lead.trace.between(since_s, view.now_s)[1].min(initial=do_mg_l) + 0.3:
                self.current.inferred_off_bend = None
            if do_mg_l < view.floor_mg_l + 0.1:
                return
            self._leave_floor(view)
        self._split_at_break(view, least_after=1 if do_mg_l < view.floor_mg_l else 2)
        if do_mg_l < view.floor_mg_l:
            times_s, values = lead.trace.between(self.current.start_s, view.now_s)
            above_s = times_s[values >= view.floor_mg_l]
            sank_s = float(above_s[-1]) if len(above_s) else self.current.start_s
            falling, sunk = self.current, self._begin(sank_s, DO_SLACK_S, Cause.UNKNOWN)
            sunk.low, sunk.inferred_off_bend = True, falling.inferred_off_bend
        for regime in list(self.regimes)[-3:]:
            self._describe(regime, view)

    def _air_step(self, step: AirStep) -> None:
        self._marked_off = None
        half_s = (step.ended_s - step.began_s) / 2
        if step.goes_on and self.regimes:  # a stroke acts as a step at its middle would
            self._move_start(step.began_s + half_s, half_s)
            self.current.stroke_s = 2 * half_s
            self.air_changed_s = step.ended_s
        elif half_s > BY_EYE_SLACK_S:  # a rotameter is read just after it is set
            self._air_event(step.ended_s, DO_SLACK_S, 2 * half_s)
        else:
            self._air_event(step.began_s + half_s, half_s, half_s)
        if self.regimes and self._air.level is not None:
            moved = abs(self._air.level - step.flow_before)
            telling = moved >= TELLING_AIR_STEP * abs(step.flow_before)
            self.current.cause = Cause.AIR if telling else Cause.UNKNOWN
            self.current.air_off = self.air_off

    def _air_event(self, time_s: float, slack_s: float, or_earlier_s: float = 0.0) -> None:
        """Begins a regime, unless the current one began with this same event."""
        self.air_changed_s = time_s
        if not self.regimes:
            return
        current = self.current
        apart_s = time_s - current.start_s
        if current.found_in_do:
            same = apart_s < SAME_EVENT_S + or_earlier_s
        else:
            by_hand = MARK_SLACK_S in (slack_s, current.slack_s)
            same = apart_s < (SAME_EVENT_S if by_hand and current.cause is Cause.AIR else BRIEF_S)
        if current.cause is Cause.AIR and bool(current.air_off) != bool(self.air_off):
            same = same and apart_s < BRIEF_S / 3
        if not same:
            self._begin(max(time_s, current.start_s), slack_s, Cause.AIR)
        elif current.found_in_do and slack_s >= MARK_SLACK_S:
            self.air_changed_s = current.start_s
        elif slack_s < current.slack_s / 10 or current.cause is Cause.START:
            self._move_start(time_s, slack_s)
        self.current.found_in_do, self.current.inferred_off_bend = False, None

    def _leave_floor(self, view: View) -> None:
        low, lead = self.current, view.probes[0]
        start_s = first_usable_s(lead, low.start_s, view.now_s, view.floor_mg_l, self._clean)
        cause: Cause
        if start_s - low.start_s < CAUSE_LASTS_S and low.cause is not Cause.UNKNOWN:
            cause = low.cause
        elif self._air_watched:
            cause = Cause.UNKNOWN
        elif low.air_off or (len(self.regimes) > 1 and self.regimes[-2].is_off):
            cause = Cause.AIR
        else:  # sludge does not leave anoxia in a clean sweep unless the air comes on
            anoxic = lead.trace.between(start_s - CAUSE_LASTS_S, view.now_s)[1].min() < 0.5
            cause = Cause.START if anoxic else Cause.UNKNOWN
        risen = self._begin(start_s, DO_SLACK_S, cause)
        risen.low, risen.joined = False, False
        risen.found_in_do = low.cause is not Cause.AIR or bool(low.air_off)

    def _split_at_break(self, view: View, least_after: int) -> None:
        current = self.current
        start_s = current.start_s
        if current.settled_s is not None:
            watch_s = max(WATCH_S, 12 * view.probes[0].trace.interval_s)
            start_s = max(start_s, view.now_s - watch_s)

        def break_s(probe: Probe) -> float | None:
            shape = shape_of(probe, start_s, view.now_s)
            return find_break(shape, probe.lag_s, least_after) if shape else None

        found_s = break_s(view.probes[0])
        if found_s is None:
            return
        witnesses = view.probes[1:3]
        if witnesses and all(break_s(probe) is None for probe in witnesses):
            return  # it happened to the probe, not to the tank
        lead = view.probes[0]
        settling_s = max(SAME_EVENT_S / 2 + lead.lag_s, 2.5 * lead.trace.interval_s)
        if current.cause is Cause.AIR and found_s - current.start_s < settling_s:
            self._move_start(found_s, DO_SLACK_S)  # the air took this long to act
        else:
            self._begin(found_s, DO_SLACK_S, Cause.UNKNOWN).found_in_do = True

    def _describe(self, regime: Regime, view: View) -> None:
        """Brings a regime's shape up to date, and with it what DO says of its cause."""
        if regime.low or regime.settled_s is not None:
            return
        lead, end_s = view.probes[0], min(regime.end_s, view.now_s)
        shape = regime.shape = shape_of(lead, regime.start_s, end_s)
        if shape is None:
            return
        if not self._clean and regime.air_off is None:
            regime.inferred_off_bend = self._bend_if_air_is_off(shape, view, regime.is_off)
        risen = regime is self.current and shape.change_mg_l >= LEAST_CHANGE_MG_L
        if self._marked_off and regime.found_in_do and risen:
            self._marked_off = None  # the mark for "air on" was forgotten
            regime.air_off = self._air.is_off
        if regime.cause is Cause.UNKNOWN and abs(shape.change_mg_l) >= LEAST_CHANGE_MG_L:
            self._explain(regime, view)
        if abs(shape.change_mg_l) >= LEAST_CHANGE_MG_L:
            settled = shape.folds >= SETTLED_FOLDS and shape.span_s > 6 * lead.lag_s
        else:
            settled = shape.span_s > WATCH_S and abs(shape.change_mg_l) < LEAST_CHANGE_MG_L / 2
        if (settled and len(shape.times_s) >= 15) or shape.span_s > LONGEST_S:
            regime.settled_s = end_s
        elif regime.end_s < math.inf:
            regime.settled_s = regime.end_s

    def _explain(self, regime: Regime, view: View) -> None:
        index = self.regimes.index(regime)
        rising = regime.change_mg_l > 0
        if rising and index and self.regimes[index - 1].is_off and not regime.is_off:
            regime.cause = Cause.AIR
            return
        if self._was_pushed(regime, view) and not regime.is_off:
            regime.cause, regime.joined = Cause.DOSE, False

    def _was_pushed(self, regime: Regime, view: View) -> bool:
        """A dip counts only if it is marked as sulfite: a slug of load makes one too."""
        assert regime.shape
        lead, first_mg_l, rising = view.probes[0], regime.shape.do_mg_l[0], regime.change_mg_l > 0
        marked = regime.start_s - self._dosed_s[rising] < CAUSE_LASTS_S
        reach_s = max(CAUSE_LASTS_S if marked else DOSE_S + lead.lag_s, 2.5 * lead.trace.interval_s)
        before = lead.trace.between(regime.start_s - reach_s, regime.start_s)[1]
        if rising:
            return marked and bool(before.max(initial=0) - first_mg_l >= LEAST_CHANGE_MG_L)
        pushed_mg_l = first_mg_l - before.min(initial=first_mg_l)
        beyond_air = first_mg_l > view.c_inf_mg_l
        return bool(beyond_air or pushed_mg_l >= (LEAST_CHANGE_MG_L if marked else DOSE_MG_L))

    def _bend_if_air_is_off(self, shape: Shape, view: View, seemed_off: bool) -> float | None:
        """With the air off DO falls in a straight line, but for what the inflow bends it."""
        fall_mg_l = -shape.change_mg_l
        if fall_mg_l < LEAST_CHANGE_MG_L or len(shape.times_s) < 5:
            return None
        rate_mg_l_h = 3600 * fall_mg_l / shape.span_s
        # The air had been supplying at this rate. A slow fall is a rise in load instead.
        deficit_mg_l = max(view.c_inf_mg_l - shape.do_mg_l[0], 0.0)
        least_kla_per_h = LEAST_PLAUSIBLE_KLA_PER_H / (2 if fall_mg_l > LONG_FALL_MG_L else 1)
        if rate_mg_l_h < least_kla_per_h * deficit_mg_l:
            return None
        if rate_mg_l_h < 0.7 * view.least_our_mg_l_h:
            return None
        bend, sd = bend_of(shape, view.probes[0].lag_s)
        bend -= self._dilution_per_s * shape.span_s
        straight = abs(bend) < max((4 if seemed_off else 2) * sd, 0.15)
        most_bend = 1.2 if deficit_mg_l else 0.3  # from above saturation, air brings DO down too
        return abs(bend) + 2 * sd if straight and bend + 2 * sd < most_bend else None

    def _begin(self, start_s: float, slack_s: float, cause: Cause) -> Regime:
        regime = Regime(start_s, slack_s, cause, self.air_off, self._air_watched)
        if self.regimes:
            self.current.end_s, regime.low = start_s, self.current.low
        self.regimes.append(regime)
        return regime

    def _move_start(self, start_s: float, slack_s: float) -> None:
        if len(self.regimes) > 1:
            before = self.regimes[-2]
            start_s = before.end_s = max(start_s, before.start_s)
        self.current.start_s, self.current.slack_s = start_s, slack_s
