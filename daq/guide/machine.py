"""A guided test as a state machine. Each move gives a new state, and requests to carry out.

    clean water     prepare > dose > deoxygenate > rise > review > dose ...      > complete > over
    air off and on  prepare > steady > fall > rise > review > steady ...         > complete > over
    off-gas survey  prepare > air > on air > position > sample > review > position ...
                                                               > air > on air    > complete > over

The operator's buttons move it on, and so do the readings. It computes no result: the table of
runs is the report's own.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, Field

from daq.config.report import ReportConfig
from daq.config.tank import Settings
from daq.core.commands import (
    AddMark,
    EndSession,
    Exclude,
    PauseAlarms,
    Press,
    Request,
    RunFact,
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
FIRST_STEP = {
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
    to_s: float | None = None  # its end. Nothing that is read later bears on a run
    left_out: str = ""  # why
    flaw: str = ""  # why it had better be repeated
    sheet: dict[RunFact, str] = Field(default_factory=dict)  # what was read by eye

    @property
    def counts(self) -> bool:
        return self.middle_s is not None and not self.left_out


class GuidedTest(_Frozen, frozen=True):
    setup: SetUp
    step: GuideStep = GuideStep.PREPARE
    since_s: float = 0.0  # when the step began
    sessions: tuple[int, ...] = ()  # a restart adds one
    attempts: tuple[Attempt, ...] = ()
    changes: tuple[str, ...] = ()  # to the set-up and to accepted runs, since the test began
    revision: int = 0  # of its steps
    edition: int = 0  # of its set-up and its run sheet
    knows_attempts: bool = True  # they were not always kept once a test was put away

    @property
    def counted(self) -> int:
        return sum(each.counts for each in self.attempts)

    @property
    def has_results(self) -> bool:
        return self.counted > 0 or not self.knows_attempts

    def number(self, index: int) -> int:
        """Of an attempt, among those that count."""
        return 1 + sum(each.counts for each in self.attempts[:index])

    def is_closed(self, index: int) -> bool:
        """Whether an attempt is neither under way nor waiting to be accepted."""
        return index < len(self.attempts) - 1 or self.step not in (*_UNDER_WAY, GuideStep.REVIEW)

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
    is_do_flat: bool = False  # for the last minute
    o2_pct_per_min: float | None = None
    corrections: Sequence[CorrectionRecord] = ()  # those in force
    entered_s: Mapping[str, float | None] = field(default_factory=dict)  # of each rotameter by eye
    polled: Collection[str] = ()  # the quantities that instruments give
    calibrated_s: Mapping[str, float] = field(default_factory=dict)  # of each sensor that counts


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
        ending = [*requests, AddMark(text="test finished"), EndSession()]
        return Move(ended, ending if test.is_running else [])
    if button.asks and not pressed.text:
        raise InputError(f"give the {button.asks.lower()}")
    requests = []
    if test.step is GuideStep.PREPARE:
        requests = [StartSession(name=test.setup.name), AddMark(text="test begun")]
    elif pressed.button == "accept":
        requests = [AddMark(text=_acceptance(test)[:500])]
    elif pressed.button == "stop" and test.step is not GuideStep.ON_AIR:
        test = _with_flaw(test, "it was ended early")
    elif test.step is FIRST_STEP[test.setup.kind]:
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
    if test.step in (GuideStep.FALL, GuideStep.RISE, GuideStep.SAMPLE):
        for sensor, calibrated_s in now.calibrated_s.items():
            if calibrated_s >= test.since_s:
                test = _with_flaw(test, f"{sensor} was calibrated during it")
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
    if test.step in _UNDER_WAY or (test.step is GuideStep.REVIEW and test.attempts[-1].flaw):
        test, requests = _leave_out(test, reason)
    return Move(test.but(step=GuideStep.OVER, revision=test.revision + 1), requests)


def follow(test: GuidedTest, session: int, corrections: Sequence[CorrectionRecord]) -> GuidedTest:
    """After any correction, as a run may be left out or taken back from elsewhere."""
    runs = [each for each in corrections if each.kind is CorrectionKind.EXCLUDE_RUN]

    def followed(attempt: Attempt) -> Attempt:
        if attempt.session != session or (middle_s := attempt.middle_s) is None:
            return attempt
        return attempt.but(left_out=next((r.reason for r in runs if r.covers(middle_s)), ""))

    attempts = tuple(map(followed, test.attempts))
    return test.but(attempts=attempts, revision=test.revision + (attempts != test.attempts))


def current_run(test: GuidedTest, now: Situation) -> Json | None:
    """The latest estimate of this attempt's run, once the estimator has found it."""
    run = now.last_run
    return run if run and run["run_span_s"][0] >= test.attempts[-1].from_s else None


def settling_left_s(test: GuidedTest, now: Situation) -> float:
    """The report leaves out the analyser's response, or a quarter of the stay if that is more."""
    return test.since_s + flush_s(now.settings.offgas) + AVERAGING_S - now.elapsed_s


def _with_last(test: GuidedTest, **changes: object) -> GuidedTest:
    return test.but(attempts=(*test.attempts[:-1], test.attempts[-1].but(**changes)))


def _with_flaw(test: GuidedTest, flaw: str) -> GuidedTest:
    return _with_last(test, flaw=test.attempts[-1].flaw or flaw)


def _acceptance(test: GuidedTest) -> str:
    last = test.attempts[-1]
    what = f"position {last.position}" if test.is_survey else f"run {test.counted}"
    if last.left_out:
        return f"went on without a {'position' if test.is_survey else 'run'} that is left out"
    return f"accepted {what}" + (f", although {last.flaw}" if last.flaw else "")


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
        return FIRST_STEP[test.setup.kind]
    # A survey ends on reference air too, which shows the analyser's drift.
    return GuideStep.AIR if test.is_survey and test.step is GuideStep.REVIEW else GuideStep.COMPLETE


def _enter(test: GuidedTest, step: GuideStep, now: Situation) -> Move:
    requests: list[Request] = []
    if step is GuideStep.REVIEW:
        # A poll that is still on its way would be dated before now, but not before the estimate.
        to_s = max(now.estimate["elapsed_s"] if now.estimate else 0.0, test.since_s) + 0.001
        test = _with_last(test, middle_s=(test.since_s + now.elapsed_s) / 2, to_s=to_s)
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
    last = test.attempts[-1]
    subject = f"Position {last.position}"[:500] if last.position else "A run"
    request = Exclude(session=last.session, from_s=last.from_s, run=subject, reason=reason)
    return Move(_with_last(test, left_out=reason), [request])


def _resume(test: GuidedTest, now: Situation) -> Move:
    """In a new session: the first one, or after a restart, across which no curve can be timed."""
    test = test.but(sessions=(*test.sessions, now.session), since_s=0.0)
    requests: Sequence[Request] = ()
    step: GuideStep = GuideStep.AIR if test.step is GuideStep.ON_AIR else test.step
    if step in _BEFORE_THE_RISE:  # nothing is lost, and sludge may be waiting for its air
        test = _with_last(test, session=now.session, from_s=0.0)
        requests = [PauseAlarms(duration_s=_PAUSE_S)] if step is GuideStep.DEOXYGENATE else []
    elif step in _UNDER_WAY:
        test, requests = _leave_out(test, "Logging was interrupted")
        step = FIRST_STEP[test.setup.kind]
    return Move(test.but(step=step, revision=test.revision + 1), requests)
