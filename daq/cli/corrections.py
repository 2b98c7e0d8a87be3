"""log and correct: what people did in a session, and putting a slip right."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.control import send
from daq.cli.options import AsJson, ConfigFile, print_json, print_table, tell_notes
from daq.core.errors import InputError

if TYPE_CHECKING:
    from daq.config.file import Config
    from daq.core.session import Json

app = typer.Typer()
correct = typer.Typer(
    help="Correct a mark or an entry, or leave readings out. Stored data is never rewritten.",
    no_args_is_help=True,
)

Session = Annotated[str, typer.Argument(metavar="SESSION", help="A session id, or last.")]
Id = Annotated[int, typer.Argument(metavar="ID", help="The id that `oxydaq log` shows.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="The reason, which reports print.")]
_TIME = 'An elapsed time ("10 min") or an ISO time.'
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help=_TIME)]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help=_TIME)]


@app.command()
def log(
    config_file: ConfigFile,
    session: Session = "last",
    runs: Annotated[bool, typer.Option("--runs", help="Find and list its runs too.")] = False,
    as_json: AsJson = False,
) -> None:
    """List a session's marks, entries, calibrations, corrections and alarms."""
    from daq.config.file import load_config
    from daq.operations.correct import session_log
    from daq.service.client import catch_up

    config = load_config(config_file)
    tell_notes(catch_up(config))
    found = session_log(config.storage.path, session)
    if runs:
        found["runs"] = _runs(config, found["session"])
    if as_json:
        print_json(found)
        return
    parts = {
        "marks": ("id", "time", "text", "by", "corrected"),
        "entries": ("id", "time", "text", "by", "corrected"),
        "calibrations": ("time", "text", "by"),
        "actions": ("time", "text", "by"),
        "corrections": ("id", "time", "text", "by", "reason"),
        "alarms": ("time", "text", "by"),
        "runs": ("run", "from", "to"),
    }
    print(f"Session {found['session']}" + ("" if any(map(found.get, parts)) else " has no log."))
    for name, keys in parts.items():
        if rows := [[str(row[key] or "") for key in keys] for row in found.get(name, ())]:
            print()
            print_table([key.capitalize() for key in keys], rows, name.capitalize())


app.add_typer(correct, name="correct")


@correct.command()
def withdraw(event: Id, reason: Reason, config_file: ConfigFile, start: Start = None) -> None:
    """Cancel a mark, a rotameter entry or a correction.

    With --from, an exclusion ends at that time instead of being cancelled whole.
    """
    from_s = _elapsed_s(config_file, event, "--from", start) if start else None
    send(config_file, command="withdraw", id=event, reason=reason, from_s=from_s)


@correct.command()
def retime(
    mark: Id,
    time: Annotated[str, typer.Argument(metavar="TIME", help=_TIME)],
    reason: Reason,
    config_file: ConfigFile,
) -> None:
    """Move a mark to the right time."""
    to_s = _elapsed_s(config_file, mark, "TIME", time)
    send(config_file, command="retime", id=mark, to_s=to_s, reason=reason)


@correct.command()
def exclude(
    reason: Reason,
    config_file: ConfigFile,
    session: Session = "last",
    run: Annotated[
        int | None, typer.Option(metavar="N", help="A run's number, from `oxydaq log --runs`.")
    ] = None,
    probe: Annotated[
        str | None, typer.Option(metavar="NAME", help="The probe, or any other instrument.")
    ] = None,
    start: Start = None,
    end: End = None,
) -> None:
    """Leave out a run, a probe or a period.

    With --probe, --from and --to limit the time for which that probe is left out.
    """
    from daq.config.file import load_config
    from daq.recordings.options import FileOptions
    from daq.recordings.source import time_range_s
    from daq.service.client import catch_up
    from daq.store.reader import Reader

    config = load_config(config_file)
    tell_notes(catch_up(config))
    reader = Reader(config.storage.path)
    number = reader.session(session).id
    from_s, to_s = time_range_s(FileOptions(start=start, end=end), reader.timeline(number))
    if run is not None:
        if probe or start or end:
            raise InputError("--run: does not go with --probe, --from or --to")
        found = next((each for each in _runs(config, number) if each["run"] == run), None)
        if found is None:
            raise InputError(f"session {number} has no run {run}; `oxydaq log --runs` lists them")
        from_s, to_s = found["excluded_s"]
    what = {"from_s": from_s, "to_s": to_s, "probe": probe, "run": "A run" if run else None}
    send(config_file, command="exclude", session=number, reason=reason, **what)


def _elapsed_s(config_file: Path, event: int, option: str, text: str) -> float | None:
    """Reads a time in the session that an event belongs to."""
    from daq.config.file import load_config
    from daq.operations.correct import find_logged
    from daq.recordings.source import elapsed_s_of
    from daq.store.reader import Reader

    reader = Reader(load_config(config_file).storage.path)
    timeline = reader.timeline(find_logged(reader, event).session)
    return elapsed_s_of(option, text, None, timeline)


def _runs(config: "Config", session: int) -> "list[Json]":
    """As a replay finds them. Leaving one out takes the foot of its curve too."""
    from daq.recordings.replay import replay
    from daq.recordings.source import open_source, settings_for

    recording = open_source(str(session), config)
    estimates = replay(recording, settings_for(recording, config))
    spans_s = {each.run: each.run_span_s for each in estimates if each.run_span_s}
    runs, free_from_s = [], recording.span_s[0]
    for run, (from_s, to_s) in spans_s.items():
        when = {"from": recording.timeline.iso(from_s), "to": recording.timeline.iso(to_s)}
        foot_s = min(max(2 * from_s - to_s, free_from_s), from_s)
        runs.append({"run": run, **when, "span_s": [from_s, to_s], "excluded_s": [foot_s, to_s]})
        free_from_s = to_s + 0.001
    return runs
