"""Checking a correction against its session and storing it, and reading a session's log.

Like a calibration, the record goes straight into the database. A running daemon does this
itself, after it has committed what it holds.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from daq.core.commands import Correct, Exclude, Retime, Withdraw
from daq.core.errors import InputError
from daq.core.session import Correction, Json, Recording, iso_time
from daq.corrections.calibration import Calibration
from daq.corrections.records import (
    EXCLUSIONS,
    CorrectionKind,
    CorrectionRecord,
    describe,
    in_force,
    listed,
    moment,
)
from daq.store import database
from daq.store.log import (
    ACTION,
    ALARM,
    CALIBRATION,
    CORRECTION,
    ENTRY,
    MARK,
    Logged,
    logged,
    store_correction,
    stored_setup,
)
from daq.store.reader import Reader, Which
from daq.store.schema import to_ms
from drivers.reading import Channel, Quantity

MAX_CORRECTIONS = 500  # in a session. Every reading is checked against each exclusion
_MOST_ALARMS = 1000  # the newest changes that a log shows
_DO = (Quantity.DO, Quantity.DO_SATURATION)
_OF_A_RUN = (*_DO, Quantity.OFFGAS_O2, Quantity.OFFGAS_CO2)


class Corrected(NamedTuple):
    done: str
    records: dict[int, list[CorrectionRecord]]  # all that each session now has, if it has changed


def correct(path: Path, command: Correct, now_unix_s: float) -> Corrected:
    reader = Reader(path)
    blank = CorrectionRecord(
        CorrectionKind.UNDO, command.reason, iso_time(now_unix_s), by=command.by
    )
    if isinstance(command, Exclude):
        session = command.session
    else:
        target = find_logged(reader, command.id)
        session = target.session
    recording, records = reader.recording(session), reader.corrections(session)
    if len(records) >= MAX_CORRECTIONS:
        raise InputError(f"session {session} has {MAX_CORRECTIONS} corrections, and takes no more")
    if isinstance(command, Exclude):
        record = _exclusion(command, blank, recording)
        done = describe(record, recording.timeline)
    elif target.kind == CORRECTION and isinstance(command, Withdraw):
        record, done = _undoing(command, blank, records, recording)
    else:
        record = _of_event(command, blank, target, recording)
        done = describe(record, recording.timeline)
    if record in (
        replace(each, id=0, time=blank.time, by=blank.by) for each in in_force(records)[-1:]
    ):
        raise InputError("that correction has been made already")
    with database.writing(path) as connection:
        store_correction(connection, session, to_ms(recording.span_s[1]), done, record)
    changed = {session: reader.corrections(session)}
    if isinstance(command, Exclude) and record.probe and record.to_s is None:
        changed |= _in_rest_of_test(path, command, now_unix_s)
    where = f"session{'s' * (len(changed) > 1)} {', '.join(map(str, changed))}"
    return Corrected(f"{done}, in {where}", changed)


def _in_rest_of_test(
    path: Path, command: Exclude, now_unix_s: float
) -> dict[int, list[CorrectionRecord]]:
    """A probe that is left out with no end stays out across a guided test's restarts."""
    with Reader(path).connect() as connection:
        sessions = stored_setup(connection, command.session).get("sessions", ())
    for later in (each for each in sessions if each > command.session):
        with suppress(InputError):  # that session lacks the probe, or has it left out already
            whole = command.model_copy(update={"session": later, "from_s": None})
            return correct(path, whole, now_unix_s).records
    return {}


def find_logged(reader: Reader, event_id: int) -> Logged:
    with reader.connect() as connection:
        for found in logged(connection, id=event_id):
            if found.kind in (MARK, ENTRY, CORRECTION):
                return found
    raise InputError(f"no mark, entry or correction has the id {event_id}; `oxydaq log` lists them")


def _of_event(
    command: Withdraw | Retime, blank: CorrectionRecord, target: Logged, recording: Recording
) -> CorrectionRecord:
    record = replace(blank, subject=target.text, from_s=target.elapsed_s, target=target.id)
    if isinstance(command, Retime):
        if target.kind != MARK:
            raise InputError(f"{target.id} is not a mark, so it cannot be re-timed")
        _check_within(command.to_s, recording, target.elapsed_s)
        return replace(record, kind=CorrectionKind.RETIME_MARK, to_s=round(command.to_s, 3))
    if command.from_s is not None:
        raise InputError(f"{target.id} is not an exclusion, so it can only be withdrawn whole")
    if target.kind == MARK:
        return replace(record, kind=CorrectionKind.WITHDRAW_MARK)
    return replace(record, kind=CorrectionKind.WITHDRAW_ENTRY, channels=(target.data["channel"],))


def _undoing(
    command: Withdraw,
    blank: CorrectionRecord,
    records: list[CorrectionRecord],
    recording: Recording,
) -> tuple[CorrectionRecord, str]:
    undone = next((each for each in in_force(records) if each.id == command.id), None)
    if undone is None:
        raise InputError(f"correction {command.id} is not in force, so there is nothing to undo")
    if command.from_s is None:
        return replace(blank, target=undone.id), f"Undone: {describe(undone, recording.timeline)}"
    if undone.kind not in EXCLUSIONS or not undone.covers(command.from_s):
        raise InputError(f"correction {command.id} leaves nothing out at that time")
    record = replace(blank, target=undone.id, from_s=round(command.from_s, 3))
    return record, describe(in_force([undone, record])[0], recording.timeline)


def _exclusion(command: Exclude, blank: CorrectionRecord, recording: Recording) -> CorrectionRecord:
    from_s, to_s = (None if s is None else round(s, 3) for s in (command.from_s, command.to_s))
    record = replace(blank, kind=CorrectionKind.EXCLUDE, from_s=from_s, to_s=to_s)
    channels = recording.channels
    if from_s is not None and to_s is not None and from_s >= to_s:
        raise InputError("the period should end after it begins")
    if command.run:
        ids = tuple(each.id for each in channels if each.quantity in _OF_A_RUN)
        return replace(record, kind=CorrectionKind.EXCLUDE_RUN, subject=command.run, channels=ids)
    if to_s is not None:
        _check_within(min(to_s, recording.span_s[1]), recording)
    if command.probe:
        if not (own := _channels_of(command.probe, channels)):
            names = ", ".join(dict.fromkeys(each.device for each in channels))
            raise InputError(f'{recording.name} has no "{command.probe}"; it has {names}')
        subject = f"{'Probe' if own[0].quantity in _DO else 'Instrument'} {command.probe}"
        ids = tuple(each.id for each in own)
        return replace(record, subject=subject, channels=ids, probe=command.probe)
    if from_s is None and to_s is None:
        raise InputError("say what to leave out: a run, a probe or a period")
    if from_s is not None:
        _check_within(max(from_s, recording.span_s[0]), recording)
    # An entry by eye stands until the next, so it bears on the time after the stretch too.
    by_eye = {each["name"] for each in recording.snapshot.get("device", ()) if "bus" not in each}
    ids = tuple(each.id for each in channels if each.device not in by_eye)
    return replace(record, subject="Readings", channels=ids)


def _channels_of(instrument: str, channels: Sequence[Channel]) -> list[Channel]:
    """Those that are left out with it. A probe's temperature still counts."""
    own = [each for each in channels if instrument in (each.device, each.id)]
    return [each for each in own if each.quantity in _DO] or own


def still_left_out(
    records: Sequence[CorrectionRecord], channels: Sequence[Channel], renamed: Mapping[str, str]
) -> list[CorrectionRecord]:
    """A session's instruments that are left out with no end, as records for the next session.

    One that the config lacks for now is kept, as it may come back. Ids are negative until the
    records are read back from the database.
    """
    carried: dict[str, CorrectionRecord] = {}
    for record in in_force(records):
        if record.probe and record.to_s is None:
            device, dot, name = record.probe.partition(".")
            probe = renamed.get(record.probe) or renamed.get(device, device) + dot + name
            carried[probe] = replace(
                record,
                subject=record.subject.removesuffix(record.probe) + probe,
                from_s=None,
                channels=tuple(each.id for each in _channels_of(probe, channels)),
                probe=probe,
            )
    return [replace(each, id=-number) for number, each in enumerate(carried.values(), 1)]


def _check_within(elapsed_s: float, recording: Recording, or_until_s: float = -math.inf) -> None:
    first_s, last_s = recording.span_s[0], max(recording.span_s[1], or_until_s)
    if not first_s <= elapsed_s <= last_s:
        first, last = (moment(each, recording.timeline) for each in (first_s, last_s))
        raise InputError(f"that time is outside {recording.name}, which is from {first} to {last}")


def session_log(path: Path, which: Which) -> Json:
    """What people did in a session, and its alarms, oldest first."""
    reader = Reader(path)
    session = reader.scan(which).extent.session
    timeline, records = reader.timeline(session), reader.corrections(session)
    standing = {each.id: each for each in in_force(records)}
    fates = {each.target: each for each in standing.values()}
    with reader.connect() as connection:
        kinds = MARK, ENTRY, CALIBRATION, ACTION
        found = {kind: logged(connection, session=session, kind=kind) for kind in kinds}
        found[ALARM] = logged(connection, _MOST_ALARMS, session=session, kind=ALARM)

    def row(event: Logged) -> Json:
        fate = fates.get(event.id)
        at_s = fate.to_s if fate and fate.to_s is not None else event.elapsed_s
        state = None if fate is None else "withdrawn" if fate.to_s is None else "re-timed"
        when = {"elapsed_s": at_s, "time": timeline.iso(at_s), "by": event.data.get("by", "")}
        return {"id": event.id, **when, "text": event.text, "corrected": state}

    def calibration_row(event: Logged) -> Json:
        """One that a session began with has the time at which it was made."""
        record = Calibration.from_json(event.data)
        text = f"{record.channel} calibration: {record.formula} ({record.note or record.method})"
        return row(event) | {"text": text, "time": record.time, "channel": record.channel}

    def correction_row(event_id: int, line: Correction) -> Json:
        record = standing.get(event_id)
        excluded = record and record.kind in EXCLUSIONS and [record.from_s, record.to_s]
        return (
            {"id": event_id, "time": line.time, "text": line.what, "reason": line.reason}
            | {"by": line.by, "in_force": record is not None, "excluded_s": excluded or None}
            | {"probe": record.probe if record else ""}
        )

    return {
        "session": session,
        "marks": list(map(row, found[MARK])),
        "entries": list(map(row, found[ENTRY])),
        "calibrations": list(map(calibration_row, found[CALIBRATION])),
        "actions": list(map(row, found[ACTION])),
        "corrections": [correction_row(*each) for each in listed(records, timeline).items()],
        "alarms": list(map(row, found[ALARM])),
    }
