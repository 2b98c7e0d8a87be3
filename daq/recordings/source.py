"""A session id, `last` or a file, opened as a recording."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from daq.config.file import Config
from daq.config.setup import SETUP_KEY, with_setup
from daq.config.tank import UNDESCRIBED_TANK, Settings
from daq.core.errors import InputError
from daq.core.notes import Note
from daq.core.session import Json, Recording, Timeline
from daq.recordings.files.cells.zones import named_zone
from daq.recordings.files.reader import read_file
from daq.recordings.files.recording import as_recording
from daq.recordings.joining import joined
from daq.recordings.options import NO_OPTIONS, FileOptions
from daq.recordings.rederive import with_new_tank
from drivers import units

ON_USAGE = "usage"  # the code of a note that says nothing of the data, so no report prints it


def open_source(source: str, config: Config, options: FileOptions = NO_OPTIONS) -> Recording:
    if is_session(source):
        return _open_session(source, config, options)
    return open_file(Path(source), config, options)


def is_session(source: str) -> bool:
    return source == "last" or source.isdecimal()


def open_in_tank(source: str, config: Config, options: FileOptions, facts: Json) -> Recording:
    """With per cent made into mg/L under these fields of the tank, in place of those configured."""
    if not facts:
        return open_source(source, config, options)
    if not is_session(source):
        tank = config.tank.model_copy(update=facts)
        return open_file(Path(source), config.model_copy(update={"tank": tank}), options)
    recording = _open_session(source, config, options)
    old = settings_for(recording, config).tank
    new = old.model_copy(update=facts)
    # What was held from before rests on the old tank.
    return replace(with_new_tank(recording, _whole_raw(source, config), old, new), earlier=None)


def open_tests(
    sources: Iterable[str], config: Config, options: FileOptions, facts_of: Callable[[str], Json]
) -> Iterator[Recording]:
    """For a report. Any session of a guided test stands for all of them.

    They stay apart if the test says where its runs are, and are joined if not, as for a survey.
    """
    joined_tests = []
    for source in sources:
        facts = facts_of(source)
        recording = open_in_tank(source, config, options, facts)
        sessions = recording.snapshot.get(SETUP_KEY, {}).get("sessions", ())
        if len(sessions) < 2 or options.start or options.end:
            yield recording
        elif sessions not in joined_tests:
            joined_tests.append(sessions)
            parts = [open_in_tank(str(each), config, options, facts) for each in sessions]
            if any("session" in row for row in recording.setup.get("run", ())):
                yield from parts
                continue
            whole = joined(parts)
            if any(settings_for(each, config) != settings_for(whole, config) for each in parts):
                note = (
                    f"the config was changed during the test, and that of {parts[0].name} is used "
                    "throughout; --current-config uses the new one"
                )
                whole = replace(whole, notes=(*whole.notes, note))
            yield whole


def open_file(path: Path, config: Config, options: FileOptions = NO_OPTIONS) -> Recording:
    if options.calibration != NO_OPTIONS.calibration:
        raise InputError("--calibration: applies to a stored session; a file is taken as it is")
    file = read_file(path, options)
    range_s = time_range_s(options, file.timeline)
    recording = as_recording(path.name, file, config.tank, *range_s)
    return _not_emptied(replace(recording, path=path.absolute()), options)


def stored_recording(database: Path, which: str, options: FileOptions) -> Recording:
    from daq.store.reader import Reader  # SQLAlchemy is slow to import, and a file needs none

    reader = Reader(database)
    session = reader.session(which)
    start_s, end_s = time_range_s(options, reader.timeline(session.id))
    recording = reader.recording(
        session.id, calibration=options.calibration, start_s=start_s, end_s=end_s
    )
    if which == "last" and not session.name:  # `session end` opens one at once
        with suppress(InputError):  # there may be none before it
            before = reader.session(session.id - 1)
            if before.name and not before.imported:
                note = f'"last" is session {session.id}; for "{before.name}", give {before.id}'
                recording = replace(recording, notes=(*recording.notes, Note(note, ON_USAGE)))
    return _not_emptied(replace(recording, session=session.id), options)


def notes_on(recording: Recording) -> tuple[str, ...]:
    """With its corrections, for a command that has no table of them."""
    return (*recording.notes, *(f"{each.what}: {each.reason}" for each in recording.corrections))


def settings_for(recording: Recording, config: Config) -> Settings:
    """Those that a session ran with; for a file, the config's."""
    if "tank" in recording.snapshot:
        return Settings.from_snapshot(recording.snapshot)
    return config.settings


def time_range_s(options: FileOptions, timeline: Timeline) -> tuple[float | None, float | None]:
    start_s = elapsed_s_of("--from", options.start, options.zone, timeline)
    end_s = elapsed_s_of("--to", options.end, options.zone, timeline)
    if start_s is not None and end_s is not None and start_s > end_s:
        raise InputError("--from: is later than --to")
    return start_s, end_s


def _open_session(source: str, config: Config, options: FileOptions) -> Recording:
    if config.path is None and not config.storage.path.exists():
        raise InputError(
            f'"{source}" means a stored session: give the config that names its database with '
            f"-c. For a file of that name, write ./{source}"
        )
    recording = stored_recording(config.storage.path, source, options)
    if options.current_config and "tank" not in config.snapshot:
        raise InputError("--current-config: the config has no [tank] table")
    current = with_setup(config.snapshot, recording.snapshot.get(SETUP_KEY))
    if options.current_config or "tank" not in recording.snapshot:
        old = (
            Settings.from_snapshot(recording.snapshot).tank
            if "tank" in recording.snapshot
            else UNDESCRIBED_TANK
        )
        recording = with_new_tank(
            recording, _whole_raw(source, config), old, Settings.from_snapshot(current).tank
        )
    if options.current_config:
        # What was held from before rests on the old settings.
        return replace(recording, snapshot=recording.snapshot | current, earlier=None)
    if "tank" in config.snapshot and settings_for(recording, config) != Settings.from_snapshot(
        current
    ):
        note = (
            f"the config has changed since {recording.name}, whose own settings are used; "
            "--current-config uses the new ones"
        )
        return replace(recording, notes=(*recording.notes, Note(note, ON_USAGE)))
    return recording


def _whole_raw(source: str, config: Config) -> Callable[[], Recording]:
    return partial(stored_recording, config.storage.path, source, FileOptions(calibration="none"))


def _not_emptied(recording: Recording, options: FileOptions) -> Recording:
    if (options.start or options.end) and next(recording.items(), None) is None:
        raise InputError(f"{recording.name}: has no readings within --from and --to")
    return recording


def elapsed_s_of(
    option: str, text: str | None, zone: str | None, timeline: Timeline
) -> float | None:
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        try:
            return round(max(min(units.parse(text, "s"), 1e10), -1e10), 3)
        except units.UnitError:
            raise InputError(
                f'{option}: write an elapsed time such as "10 min", or a time such as '
                "2026-03-09T08:20:00Z"
            ) from None
    if not timeline.anchors:
        raise InputError(f'{option}: the source has no dates; give an elapsed time, as "10 min"')
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=named_zone(zone or "UTC") or UTC)
    return timeline.elapsed_s(moment.timestamp(), last=option == "--to")
