"""A guided test as a state machine. Each move gives a new state, and requests to carry out.

    clean water     prepare > dose > deoxygenate > rise > review > dose ...      > complete > over
    air off and on  prepare > steady > fall > rise > review > steady ...         > complete > over
    off-gas survey  prepare > air > on air > position > sample > review > position ...
                                                               > air > on air    > complete > over

The operator's buttons move it on, and so do the readings. It computes no result: the table of
runs is the report's own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Self

from pydantic import BaseModel

from daq.config.report import ReportConfig
from daq.config.tank import Settings
from daq.core.commands import (
    AddMark,
    EndSession,
    Exclude,
    PauseAlarms,
    Press,
    Request,
    SetUp,
    StartSession,
    Withdraw,
)
from daq.core.errors import InputError
from daq.core.session import Json
from daq.corrections.records import CorrectionKind, CorrectionRecord
from daq.tank.offgas import flush_s

AVERAGING_S = 60.0  # of settled off-gas readings, at each position
SETTLED_PCT_PER_MIN = 0.06  # the drift in O₂ that a calibration allows too
_MARGIN_PCT = 0.5  # past the report's limit, so that noise does not fail its check
_PAUSE_S = 3600.0


class GuideStep(StrEnum):
    PREPARE = "prepare"
    DOSE = "dose"
    DEOXYGENATE = "deoxygenate"
    STEADY = "steady"
    FALL = "fall"
    RISE = "rise"
    AIR = "air"
    ON_AIR = "on-air"
    POSITION = "position"
    SAMPLE = "sample"
    REVIEW = "review"
    COMPLETE = "complete"
    OVER = "over"


class Button(NamedTuple):
    label: str
    then: GuideStep | None = None  # None where that depends on the test so far
    mark: str = ""
    asks: str = ""  # for text, under this label


BUTTONS: dict[GuideStep, dict[str, Button]] = {
    GuideStep.PREPARE: {"begin": Button("Begin the test")},
    GuideStep.DOSE: {"dosed": Button("Sulfite is in", GuideStep.DEOXYGENATE, "sulfite")},
    GuideStep.DEOXYGENATE: {"air-on": Button("Air is on", GuideStep.RISE, "air on")},
    GuideStep.STEADY: {"air-off": Button("Air is off", GuideStep.FALL, "air off")},
    GuideStep.FALL: {"air-on": Button("Air is on", GuideStep.RISE, "air on")},
    GuideStep.RISE: {"stop": Button("End the run now", GuideStep.REVIEW)},
    GuideStep.AIR: {"on-air": Button("It is on reference air", GuideStep.ON_AIR, "reference air")},
    GuideStep.ON_AIR: {"stop": Button("Go on now")},
    GuideStep.POSITION: {
        "placed": Button("Hood is in place", GuideStep.SAMPLE, "position", "Position")
    },
    GuideStep.SAMPLE: {"stop": Button("End the reading now", GuideStep.REVIEW)},
    GuideStep.REVIEW: {"accept": Button("Accept"), "repeat": Button("Repeat", asks="Reason")},
    GuideStep.COMPLETE: {"finish": Button("Finish the test"), "more": Button("Add another")},
    GuideStep.OVER: {},
}
_FIRST_STEP = {
    "clean-water": GuideStep.DOSE,
    "process": GuideStep.STEADY,
    "offgas": GuideStep.POSITION,
}
_BEFORE_THE_RISE = (GuideStep.DEOXYGENATE, GuideStep.FALL)
_UNDER_WAY = (*_BEFORE_THE_RISE, GuideStep.RISE, GuideStep.SAMPLE)


class _Frozen(BaseModel, frozen=True):
    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class Attempt(_Frozen, frozen=True):
    """One run, or one stay of the hood."""

    session: int
    from_s: float
    position: str = ""
    middle_s: float | None = None  # of its rise or its sampling, once that is over
    left_out: str = ""  # why


class GuidedTest(_Frozen, frozen=True):
    setup: SetUp
    step: GuideStep = GuideStep.PREPARE
    since_s: float = 0.0  # when the step began
    sessions: tuple[int, ...] = ()  # a restart adds one
    attempts: tuple[Attempt, ...] = ()
    changes: tuple[str, ...] = ()  # to the set-up, since the test began
    revision: int = 0

    @property
    def counted(self) -> int:
        return sum(each.middle_s is not None and not each.left_out for each in self.attempts)

    @property
    def is_running(self) -> bool:
        """Whether it has a session open."""
        return self.step not in (GuideStep.PREPARE, GuideStep.OVER)

    @property
    def is_survey(self) -> bool:
        return self.setup.kind == "offgas"


@dataclass(frozen=True)
class Situation:
    """What the daemon knows now."""

    session: int
    elapsed_s: float
    settings: Settings
    limits: ReportConfig
    estimate: Json | None = None
    last_run: Json | None = None  # the session's latest estimate that was of a run
    do_mg_l: Sequence[float] = ()  # of each probe that is reading and is not left out
    do_per_min: float | None = None  # the trend of the lowest, since the step began
    o2_pct_per_min: float | None = None
    corrections: Sequence[CorrectionRecord] = ()  # those in force
    entered_s: Mapping[str, float | None] = field(default_factory=dict)  # of each rotameter by eye


class Move(NamedTuple):
    test: GuidedTest
    requests: Sequence[Request] = ()


def press(test: GuidedTest, pressed: Press, now: Situation) -> Move:
    """Besides its own buttons, every step has "finish"."""
    button = BUTTONS[test.step].get(pressed.button)
    if pressed.revision != test.revision or not (button or pressed.button == "finish"):
        raise InputError("the test has moved on since that button was shown; nothing was done")
    if pressed.button == "finish" or button is None:
        ended, requests = abandon(test, now, "The test was ended before this was complete")
        return Move(ended, [*requests, EndSession()] if test.is_running else [])
    if button.asks and not pressed.text:
        raise InputError(f"give the {button.asks.lower()}")
    requests = []
    if test.step is GuideStep.PREPARE:
        requests.append(StartSession(name=test.setup.name))
    elif test.step is _FIRST_STEP[test.setup.kind]:
        test, requests = _begin_attempt(test, now, pressed.text if button.asks else None)
    elif pressed.button == "repeat":
        test, requests = _leave_out(test, pressed.text or "")
    if button.mark:
        text = f"{button.mark} {pressed.text}" if button.asks else button.mark
        requests = [*requests, AddMark(text=text[:500])]
    moved = _enter(test, button.then or _next_step(test, pressed.button), now)
    return Move(moved.test, [*requests, *moved.requests])


def observe(test: GuidedTest, now: Situation) -> Move:
    """The moves that need no button."""
    if test.is_running and now.session not in test.sessions:
        return _resume(test, now)
    if test.step is GuideStep.DEOXYGENATE and current_run(test, now):
        return _enter(test, GuideStep.RISE, now)
    if test.step is GuideStep.RISE and _has_risen(test, now):
        return _enter(test, GuideStep.REVIEW, now)
    if test.step in (GuideStep.ON_AIR, GuideStep.SAMPLE) and _has_settled(test, now):
        return _enter(test, BUTTONS[test.step]["stop"].then or _next_step(test, "stop"), now)
    return Move(test)


def abandon(test: GuidedTest, now: Situation, reason: str) -> Move:
    """Ends the test where it is. What was under way does not count."""
    requests: Sequence[Request] = ()
    if test.step in _UNDER_WAY:
        test, requests = _leave_out(test, reason)
    return Move(test.but(step=GuideStep.OVER, revision=test.revision + 1), requests)


def follow(test: GuidedTest, session: int, corrections: Sequence[CorrectionRecord]) -> GuidedTest:
    """After any correction, as a run may be left out or taken back from elsewhere."""
    runs = [each for each in corrections if each.kind is CorrectionKind.EXCLUDE_RUN]

    def followed(attempt: Attempt) -> Attempt:
        if attempt.session != session or (middle_s := attempt.middle_s) is None:
            return attempt
        return attempt.but(left_out=next((r.reason for r in runs if r.covers(middle_s)), ""))

    return test.but(attempts=tuple(map(followed, test.attempts)), revision=test.revision + 1)


def current_run(test: GuidedTest, now: Situation) -> Json | None:
    """The latest estimate of this attempt's run, once the estimator has found it."""
    run = now.last_run
    return run if run and run["run_span_s"][0] >= test.attempts[-1].from_s else None


def settling_left_s(test: GuidedTest, now: Situation) -> float:
    """The report leaves out the analyser's response, or a quarter of the stay if that is more."""
    return test.since_s + flush_s(now.settings.offgas) + AVERAGING_S - now.elapsed_s


def _has_settled(test: GuidedTest, now: Situation) -> bool:
    trend = now.o2_pct_per_min
    is_level = trend is not None and abs(trend) <= SETTLED_PCT_PER_MIN
    return is_level and settling_left_s(test, now) <= 0


def _has_risen(test: GuidedTest, now: Situation) -> bool:
    run = current_run(test, now)
    if not (run and now.estimate and now.do_mg_l) or run["kla"]["status"] != "measured":
        return False
    if (fraction := run["saturation_fraction"]) is None:
        return bool(now.estimate["phase"] == "steady")
    wanted_pct = min(now.limits.min_saturation_pct + _MARGIN_PCT, 99.5)
    return bool(100 * fraction >= wanted_pct or now.estimate["run"] is None)


def _next_step(test: GuidedTest, button: str) -> GuideStep:
    if test.step is GuideStep.PREPARE and test.is_survey:
        return GuideStep.AIR
    if button in ("more", "repeat") or test.counted < test.setup.runs:
        return _FIRST_STEP[test.setup.kind]
    # A survey ends on reference air too, which shows the analyser's drift.
    return GuideStep.AIR if test.is_survey and test.step is GuideStep.REVIEW else GuideStep.COMPLETE


def _enter(test: GuidedTest, step: GuideStep, now: Situation) -> Move:
    requests: list[Request] = []
    if step is GuideStep.REVIEW:
        *earlier, last = test.attempts
        test = test.but(attempts=(*earlier, last.but(middle_s=(test.since_s + now.elapsed_s) / 2)))
        if test.setup.kind == "clean-water":
            requests.append(PauseAlarms(duration_s=0))
    if test.step in (GuideStep.SAMPLE, GuideStep.ON_AIR):
        requests.append(AddMark(text="moving"))  # what the analyser reads from here on is not used
    since_s = 0.0 if test.step is GuideStep.PREPARE else now.elapsed_s
    return Move(test.but(step=step, since_s=since_s, revision=test.revision + 1), requests)


def _begin_attempt(test: GuidedTest, now: Situation, position: str | None) -> Move:
    requests: list[Request] = [
        Withdraw(id=each.id, from_s=now.elapsed_s, reason="The next run began")
        for each in now.corrections
        if each.kind is CorrectionKind.EXCLUDE_RUN and each.to_s is None
    ]
    is_first = all(each.session != now.session for each in test.attempts)
    is_rising = bool(now.estimate and now.estimate["phase"] == "reaeration")
    if is_first and (now.last_run or is_rising) and not test.is_survey:
        reason = "It came before the test's first run, or after a restart"
        requests.append(
            Exclude(session=now.session, to_s=now.elapsed_s, run="A change in DO", reason=reason)
        )
    if test.setup.kind == "clean-water":
        requests.append(PauseAlarms(duration_s=_PAUSE_S))
    attempt = Attempt(session=now.session, from_s=now.elapsed_s, position=position or "")
    return Move(test.but(attempts=(*test.attempts, attempt)), requests)


def _leave_out(test: GuidedTest, reason: str) -> Move:
    """With no end until the next attempt begins, as the rest of a rise would pass for a run."""
    *earlier, last = test.attempts
    subject = f"Position {last.position}"[:500] if last.position else "A run"
    request = Exclude(session=last.session, from_s=last.from_s, run=subject, reason=reason)
    return Move(test.but(attempts=(*earlier, last.but(left_out=reason))), [request])


def _resume(test: GuidedTest, now: Situation) -> Move:
    """In a new session: the first one, or after a restart, across which no curve can be timed."""
    test = test.but(sessions=(*test.sessions, now.session), since_s=0.0)
    requests: Sequence[Request] = ()
    step: GuideStep = GuideStep.AIR if test.step is GuideStep.ON_AIR else test.step
    if step in _BEFORE_THE_RISE:  # nothing is lost, and sludge may be waiting for its air
        test = test.but(attempts=(*test.attempts[:-1], Attempt(session=now.session, from_s=0.0)))
    elif step in _UNDER_WAY:
        test, requests = _leave_out(test, "Logging was interrupted")
        step = _FIRST_STEP[test.setup.kind]
    return Move(test.but(step=step, revision=test.revision + 1), requests)
