"""What every report ends with: the instruments, calibrations, operator's log and data."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from daq.config.report import InstrumentRecord
from daq.config.setup import SETUP_KEY
from daq.core.notes import code_of
from daq.core.session import Json
from daq.recordings.source import ON_USAGE
from daq.reports.analysis.source import Source
from daq.reports.inputs import Exclusion
from daq.reports.model import ReportTable, Row
from daq.tank.readings import probe_name
from drivers.reading import Channel, Quality, Quantity


def records(
    sources: Sequence[Source],
    described: Sequence[InstrumentRecord],
    exclusions: Sequence[Exclusion],
) -> list[ReportTable]:
    corrections: list[Row] = [
        {"what": f"{each.kind.capitalize()} {each.name} is left out", "reason": each.reason}
        for each in exclusions
    ]
    setups = (source.recording.snapshot.get(SETUP_KEY, {}) for source in sources)
    changes = dict.fromkeys(change for setup in setups for change in setup.get("changes", ()))
    # A change's own words hold its time, its author and any reason.
    corrections += ({"what": change, "reason": None} for change in changes)
    calibrations: list[Row] = []
    log: list[Row] = []
    for source in sources:
        named: Json = {"source": source.name} if len(sources) > 1 else {}
        corrections += (
            named | {"what": each.what, "reason": each.reason, "time": each.time} | _by(each.by)
            for each in source.recording.corrections
        )
        calibrations += (named | _calibration(each) for each in source.recording.calibrations)
        log += (
            named
            | {"at": source.time(mark.elapsed_s), "elapsed_s": round(mark.elapsed_s, 1)}
            | {"text": mark.text}
            | _by(mark.by)
            for mark in source.marks
        )
    if all(row["at"] for row in log) and len(sources) > 1:
        log.sort(key=lambda row: str(row["at"]))
    data: list[Row] = [
        {"source": source.name, "session_name": source.recording.title or None}
        | {"started": source.time(source.recording.span_s[0]), "sha256": source.sha256}
        for source in sources
    ]
    notes = dict.fromkeys(
        note
        for source in sources
        for note in source.recording.notes
        if code_of(note) != ON_USAGE and note not in changes
    )
    uncalibrated = "No calibration was applied afterwards: the readings are the instruments' own."
    return [
        ReportTable("corrections", "Left out or corrected", corrections),
        ReportTable("instruments", "Instruments", _instruments(sources, described)),
        ReportTable(
            "calibrations", "Calibrations", calibrations, "" if calibrations else uncalibrated
        ),
        ReportTable("log", "Operator's log", log),
        ReportTable(
            "sources", "Data", data, " ".join(f"Note: {note.rstrip('.')}." for note in notes)
        ),
    ]


def without_readings(
    sources: Sequence[Source], described: Sequence[InstrumentRecord]
) -> list[InstrumentRecord]:
    names = {name for each in sources for c in each.recording.channels for name in _names(c)}
    return [each for each in described if each.name not in names]


def _by(name: str) -> Json:
    return {"by": name} if name else {}


def _names(channel: Channel) -> tuple[str, ...]:
    return channel.id, probe_name(channel), channel.device


def _instruments(sources: Sequence[Source], described: Sequence[InstrumentRecord]) -> list[Row]:
    tallies: dict[tuple[Channel, str | None, float | None], Counter[str]] = defaultdict(Counter)
    for source in sources:
        devices = source.recording.snapshot.get("device", ())
        profiles = {device["name"]: device.get("profile") for device in devices}
        for channel in source.recording.channels:
            is_probe = channel.quantity is Quantity.DO
            lag_s = source.settings.probe_lag_s(channel.device) if is_probe else None
            tally = tallies[channel, profiles.get(channel.device), lag_s or None]
            tally["readings"] += source.series[channel].size if channel in source.series else 0
            for quality in (Quality.UNCERTAIN, Quality.BAD):
                tally[quality.value] += source.qualities[channel, quality]
            if source.left_out[channel]:
                tally["left_out"] += source.left_out[channel]
    details = {
        each.name: {"position": each.position or None, "serial_number": each.serial_number or None}
        | {"calibration": each.calibration or None}
        for each in described
    }
    rows: list[Row] = [
        {"channel": channel.id, "profile": profile}
        | next((details[name] for name in _names(channel) if name in details), {})
        | {"time_constant_s": lag_s, **tally}
        for (channel, profile, lag_s), tally in tallies.items()
        if tally.total()
    ]
    others = without_readings(sources, described)
    return rows + [{"channel": each.name} | details[each.name] for each in others]


def _calibration(record: Json) -> Json:
    """A record keeps the zero or the span of the one before it, beside its own point."""
    unit, points = record.get("unit"), record.get("points", ())
    own: Json = next((each for each in points if each["method"] == record["method"]), {})
    kept = (
        f"{each['method']}: read {each['raw']:.4g} for {each['reference']:.4g} {unit}"
        for each in points
        if each is not own
    )
    return (
        {key: record.get(key) for key in ("channel", "time", "method")}
        | {"reference": own.get("reference"), "raw": own.get("raw"), "unit": unit}
        | {"earlier_point": next(kept, None)}
        | {key: record.get(key) for key in ("gain", "offset", "note")}
        | _by(record.get("by", ""))
    )
