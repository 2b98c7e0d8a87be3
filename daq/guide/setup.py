"""What is typed for a guided test: its set-up and its run sheet. Checking, changing and storing."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from daq.config.report import ReportConfig, RunRow
from daq.config.setup import with_setup
from daq.config.tank import Settings, TankConfig
from daq.core.commands import FillSheet, Mistakes, SetUp, TestKind, Unconfirmed
from daq.core.errors import InputError
from daq.core.session import Json
from daq.guide.machine import Attempt, GuidedTest, GuideStep
from drivers import units
from drivers.table import Table, describe

T = TypeVar("T", bound=Table)

# The keys of [report] that bear on a figure or a verdict.
_DECISIVE = ("tds", "hood_area", "guarantee", "uncertainty")
# A value this many times the last is questioned. A test's air rates may span a factor of four.
_FAR_RATIOS = {"volume": 2, "diffuser_depth": 2, "air_flow": 5, "power": 5}
_NAMES = {"tds": "TDS", "do": "DO"}


def checked(snapshot: Json, setup: SetUp) -> tuple[Settings, ReportConfig]:
    """With the set-up laid over the config."""
    snapshot = with_setup(snapshot, {"tank": setup.tank, "report": setup.report})
    mistakes = []
    for model, key in ((TankConfig, "tank"), (ReportConfig, "report")):
        try:
            _validated(model, snapshot[key], key)
        except Mistakes as found:
            mistakes.append(found)
    if mistakes:
        fields = {path: text for each in mistakes for path, text in each.fields.items()}
        raise Mistakes("\n".join(map(str, mistakes)), fields)
    return Settings.from_snapshot(snapshot), ReportConfig.model_validate(snapshot["report"])


def question_far_values(before: Mapping[str, str], typed: Mapping[Any, str]) -> None:
    """A lost decimal point, or litres typed as cubic metres."""
    for key, ratio in _FAR_RATIOS.items():
        if key in before and key in typed and (last := units.split(before[key])):
            low, high = sorted((last[0], units.parse(typed[key], last[1])))
            if high > ratio * low:
                raise Unconfirmed(
                    f"The {_name(key)}, {typed[key]}, is far from the earlier {before[key]}. "
                    "Save it all the same?"
                )


def amended(test: GuidedTest, setup: SetUp, when: str) -> GuidedTest:
    """A change applies to the whole test, and is noted for the report if it bears on a result."""
    if (setup.kind, setup.name) != (test.setup.kind, test.setup.name):
        raise InputError("a test that has begun keeps its name and its kind")
    before, after = (
        {**each.tank, **{key: each.report.get(key) for key in _DECISIVE}}
        for each in (test.setup, setup)
    )
    notes = _changes(before, after, "in the set-up")
    return _noting(test, notes, setup.by, when).but(setup=setup)


def with_sheet(test: GuidedTest, asked: FillSheet, tank: Json, when: str) -> GuidedTest:
    """Once a run is accepted, a change to its sheet is a correction, and needs a reason."""
    if test.is_survey or asked.attempt >= len(test.attempts):
        raise InputError("the test has no such run")
    attempts, typed = list(test.attempts), dict[str, Any](asked.values.items())
    _validated(RunRow, {"run": 1} | typed, "values")
    if asked.ask and asked.values != attempts[asked.attempt].sheet:
        others = (each.sheet.items() for n, each in enumerate(attempts) if n != asked.attempt)
        earlier = tank | {key: text for sheet in others for key, text in sheet}
        question_far_values(earlier, typed)
    notes = []
    if test.is_closed(asked.attempt):
        where = f"of run {test.number(asked.attempt)}"
        notes = _changes(attempts[asked.attempt].sheet, typed, where)
        if notes and not asked.reason:
            text = "the run is accepted, so a change needs a reason"
            raise Mistakes(text, {"reason": text})
        notes = [f"{note} ({asked.reason})" for note in notes]
    attempts[asked.attempt] = attempts[asked.attempt].but(sheet=asked.values)
    return _noting(test, notes, asked.by, when).but(attempts=tuple(attempts))


def stored(test: GuidedTest) -> Json:
    """As it is kept with the test's sessions, for a report and for `restored`."""
    report = test.setup.report
    if test.attempts and not test.is_survey:
        report = report | {"run": list(_run_rows(test))}
    own = test.model_dump(mode="json", include={"sessions", "changes", "edition"})
    if test.knows_attempts:
        own["attempts"] = [each.model_dump() for each in test.attempts]
    return own | test.setup.model_dump(include={"kind", "runs", "tank"}) | {"report": report}


def restored(name: str, kept: Json, kind: TestKind) -> GuidedTest:
    """A test that is over. One from before attempts were stored has none, nor its own `kind`."""
    report = {key: each for key, each in kept["report"].items() if key != "run"}
    setup = {"name": name, "kind": kept.get("kind", kind), "runs": kept.get("runs", 3)}
    setup |= {"tank": kept["tank"], "report": report}
    facts = {"setup": setup, "step": GuideStep.OVER, "knows_attempts": "attempts" in kept}
    return GuidedTest.model_validate(kept | facts)


def _run_rows(test: GuidedTest) -> Iterator[Json]:
    """The report takes each run from its stretch alone. One that is left out may be taken back."""
    for index, attempt in enumerate(test.attempts):
        if attempt.middle_s is not None:
            to_s = attempt.to_s or _next_began_s(attempt, test.attempts[index + 1 :])
            span = {"from": f"{attempt.from_s:.3f} s", "to": f"{to_s:.3f} s"}
            yield {"session": attempt.session} | span | dict[str, Any](attempt.sheet.items())


def _next_began_s(attempt: Attempt, later: tuple[Attempt, ...]) -> float:
    """The end of a run that was made before ends were kept."""
    return next((each.from_s for each in later if each.session == attempt.session), 1e9)


def _validated(model: type[T], table: Json, key: str) -> T:
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise Mistakes.of(error, describe(error, table), key) from None


def _noting(test: GuidedTest, notes: list[str], by: str, when: str) -> GuidedTest:
    tail = "" if test.is_running else ", after the test"
    head = f"{when}, {by}" if by else when
    changes = (*test.changes, *(f"{head}: {note}{tail}" for note in notes))
    return test.but(changes=changes, edition=test.edition + 1)


def _changes(before: Mapping[Any, object], after: Mapping[Any, object], where: str) -> list[str]:
    return [
        f"{_name(key)} {where} was changed from {_shown(before.get(key))} "
        f"to {_shown(after.get(key))}"
        for key in {**before, **after}
        if (before.get(key) or None) != (after.get(key) or None)
    ]


def _name(key: str) -> str:
    return _NAMES.get(key, key.replace("_", " "))


def _shown(value: object) -> str:
    if isinstance(value, list):
        return "; ".join(map(_shown, value)) or "nothing"
    if isinstance(value, dict):
        pairs = (f"{_name(key)} {each}" for key, each in value.items())
        return " ".join(pairs).removeprefix("figure ") or "nothing"
    return "nothing" if value is None else str(value)
