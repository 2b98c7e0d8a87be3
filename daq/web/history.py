"""The process that reads the database for the page: a line of JSON in, a status and JSON out."""

import json
import sys
from pathlib import Path

from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json
from daq.operations.correct import session_log
from daq.science.figures import rounded
from daq.store.history import Envelope, estimate_history, reading_history
from daq.store.log import sessions_of_tests
from daq.store.reader import Reader
from drivers.reading import Channel, Quantity

_BUCKETS = 600
_MOST_MARKS = 200
_LOGGED = ("marks", "entries", "calibrations", "actions", "corrections", "alarms")
_CHARTED = {Quantity.DO, Quantity.AIR_FLOW, Quantity.OFFGAS_O2, Quantity.OFFGAS_CO2}


def main(database: Path) -> None:
    reader = Reader(database)
    for line in sys.stdin:
        question = json.loads(line)
        try:
            answer = _history(reader, **question) if question else _sessions(reader)
            print(200, json.dumps(answer, separators=(",", ":")), flush=True)
        except OxydaqError as error:
            print(400 if isinstance(error, InputError) else 500, json.dumps(str(error)), flush=True)


def _sessions(reader: Reader) -> list[Json]:
    if not (sessions := reader.sessions()):
        return []
    with reader.connect() as connection:
        tests = sessions_of_tests(connection)
    return [session.as_json() | {"test": tests.get(session.id)} for session in sessions]


def _history(
    reader: Reader, session: int, is_live: bool, start_s: float | None, end_s: float | None
) -> Json | None:
    try:
        whole = reader.scan(session)
    except InputError:
        if is_live:
            return None  # it has not reached the disk yet
        raise
    charted = [each.id for each in whole.channels.values() if each.quantity in _CHARTED]
    readings = reading_history(reader, session, start_s, end_s, _BUCKETS, charted)
    first_s, last_s = whole.extent.first_ms / 1000, whole.extent.last_ms / 1000
    unix_s = reader.timeline(session).unix_s(last_s)
    log = session_log(reader.path, session)
    in_view = [
        [mark["elapsed_s"], mark["text"]]
        for mark in (*log["marks"], *(each for each in log["calibrations"] if each["elapsed_s"]))
        if mark["corrected"] != "withdrawn"
        and (start_s is None or start_s <= mark["elapsed_s"])
        and (end_s is None or mark["elapsed_s"] <= end_s)
    ]
    return {
        "span_s": [first_s, max(first_s, last_s)],
        "origin_unix_s": None if unix_s is None else unix_s - last_s,
        "channels": [_series(channel, envelope) for channel, envelope in readings.items()],
        "estimates": estimate_history(reader, session, start_s, end_s, _BUCKETS // 4),
        "last_estimate": None if is_live else reader.last_estimate(session),
        "marks": sorted(in_view)[-_MOST_MARKS:],
        "log": {name: log[name][-_MOST_MARKS:] for name in _LOGGED},
    }


def _series(channel: Channel, envelope: Envelope) -> Json:
    return {
        "id": channel.id,
        "quantity": channel.quantity,
        "unit": channel.unit,
        "elapsed_s": envelope.elapsed_s,
        "low": list(map(rounded, envelope.low)),
        "high": list(map(rounded, envelope.high)),
    }


if __name__ == "__main__":
    main(Path(sys.argv[1]))
