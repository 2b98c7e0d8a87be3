"""Making a calibration from the latest stored readings, and storing it.

The record goes straight into the database, whether a daemon runs or not. A running daemon's
writer finds it at its next commit.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from daq.config.channels import with_mg_l
from daq.config.file import Config
from daq.config.tank import TankConfig
from daq.core.commands import Calibrate
from daq.core.errors import InputError
from daq.core.session import iso_time
from daq.corrections.calibration import Calibration, Method, Point, next_calibration
from daq.corrections.dissolved import DissolvedOxygen, UnknownSaturation
from daq.corrections.settling import LONGEST_WINDOW_S, WINDOW_S, settled_value
from daq.science.offgas import AIR_O2
from daq.store import database
from daq.store.reader import Reader
from daq.store.recovery import store_calibration, stored_calibrations
from drivers import units
from drivers.config import assemble
from drivers.reading import Channel, Quantity, Reading

_OLDEST_S = 300.0
_LONGEST_AGO_S = 7 * 86400.0
_LOWEST_SPAN_MG_L = 2.0  # below this, the zero's error would decide the gain
_OR_RAW = "Start `oxydaq run` and let the reading settle, or give --raw"
# What a message says of the command's options, which the page does not have.
_OPTION_HINT = re.compile(rf"^--\w+: | with --\w+|\. {re.escape(_OR_RAW)}")


@dataclass(frozen=True)
class Request:
    """Values are in their quantity's own unit."""

    method: Method
    channel: Channel
    raw: float | None = None
    reference: float | None = None
    temperature_c: float | None = None
    pressure_kpa: float | None = None
    ago_s: float = 0.0
    note: str = ""
    by: str = ""


def find_channel(config: Config, name: str, method: Method) -> Channel:
    """`name` is a channel's id, or a device that has one channel which the method suits."""
    suited = {
        Method.REFERENCE_AIR: [Quantity.OFFGAS_O2],
        Method.CLEAR: [Quantity.DO, Quantity.OFFGAS_O2],
    }.get(method, [Quantity.DO])
    channels = with_mg_l(c for each in assemble(config.devices) for c in each.channels)
    candidates = [channel for channel in channels if channel.quantity in suited]
    found = [channel for channel in candidates if name in (channel.id, channel.device)]
    if not found and method is Method.CLEAR:  # a record may have outlived its device
        for record in Reader(config.storage.path).calibrations():
            device, _, own_name = record.channel.rpartition(".")
            if name in (record.channel, device):
                return Channel(device, own_name, Quantity.OTHER, record.unit)
    if len(found) != 1:
        choices = ", ".join(channel.id for channel in candidates) or "none"
        raise InputError(
            f'"{name}" does not name one {" or ".join(suited)} channel; the config has {choices}'
        )
    return found[0]


def calibrate(config: Config, request: Request, now_unix_s: float) -> Calibration:
    path, channel, method = config.storage.path, request.channel, request.method
    point = None if method is Method.CLEAR else _point(config, request, now_unix_s)
    with database.writing(path) as connection:
        records = stored_calibrations(connection)
        previous = {c.channel: c for c in records}.get(channel.id)
        now = iso_time(now_unix_s)
        record = Calibration(channel.id, channel.unit, now, method, (), 1.0, 0.0, request.note)
        if point:
            record = next_calibration(channel, point, previous, request.note)
        record = replace(record, id=max((c.id for c in records), default=0) + 1, by=request.by)
        store_calibration(connection, record)
    return record


def from_page(config: Config, tank: TankConfig, asked: Calibrate, now_unix_s: float) -> str:
    """`tank` has the pressure that a test's set-up gave. Says what was done."""
    if asked.method == "undo":
        record = _undo(config.storage.path, asked, now_unix_s)
        return f"{record.channel} is {record.formula} again, from now on"
    method = Method(asked.method)
    channel = find_channel(config, asked.sensor, method)
    try:
        reference, temperature_c = (
            None if text is None else units.parse(text, unit)
            for text, unit in ((asked.value, channel.unit), (asked.temperature, "degC"))
        )
        request = Request(method, channel, None, reference, temperature_c, by=asked.by)
        record = calibrate(config.model_copy(update={"tank": tank}), request, now_unix_s)
    except (units.UnitError, InputError) as error:
        raise InputError(_OPTION_HINT.sub("", str(error))) from None
    return f"calibrated {record.channel} as {record.formula}, from now on"


def _undo(path: Path, asked: Calibrate, now_unix_s: float) -> Calibration:
    """A new record that repeats the one before the channel's latest."""
    with database.writing(path) as connection:
        records = stored_calibrations(connection)
        if not (own := [each for each in records if each.channel == asked.sensor]):
            raise InputError(f"{asked.sensor} has no calibration to undo")
        *earlier, undone = own
        raw = replace(undone, method=Method.CLEAR, points=(), gain=1.0, offset=0.0)
        record = replace(
            earlier[-1] if earlier else raw,
            time=iso_time(now_unix_s),
            note=f"undoes calibration {undone.id}",
            id=records[-1].id + 1,
            by=asked.by,
        )
        store_calibration(connection, record)
    return record


def _point(config: Config, request: Request, now_unix_s: float) -> Point:
    if not 0 <= request.ago_s <= _LONGEST_AGO_S:
        raise InputError('--ago: should be between "0 s" and "7 d"')
    unix_s = now_unix_s - request.ago_s
    raw, readings = request.raw, []
    if raw is None:
        readings = _readings_until(config.storage.path, request.channel, unix_s)
        raw = settled_value([reading for reading in readings if reading.channel == request.channel])
    return Point(request.method, iso_time(unix_s), raw, _reference(config, request, readings))


def _readings_until(path: Path, channel: Channel, unix_s: float) -> list[Reading]:
    """The raw readings that led up to a moment: the channel's own, and the water's conditions."""
    reader = Reader(path)
    for session in reversed(reader.sessions()):
        # The newest anchor is the clock as it is now, whatever steps came before.
        anchors = [] if session.imported else reader.dates(session.id).logged.anchors
        if not anchors or (end_s := unix_s - anchors[-1][1] + anchors[-1][0]) < 0:
            continue
        wanted = (Quantity.TEMPERATURE, Quantity.PRESSURE, Quantity.SALINITY)
        scan = reader.scan(session.id, end_s - LONGEST_WINDOW_S, end_s, "none")
        readings = [
            reading
            for _, reading in scan.keyed_readings()
            if reading.channel.quantity in wanted or reading.channel.device == channel.device
        ]
        own = [reading for reading in readings if reading.channel == channel]
        if own and end_s - own[-1].elapsed_s <= _OLDEST_S:
            return [reading for reading in readings if reading.elapsed_s <= own[-1].elapsed_s]
        break
    raise InputError(f"{channel.id}: has no stored reading within 5 min of that time. {_OR_RAW}")


def _reference(config: Config, request: Request, readings: list[Reading]) -> float:
    reference = request.reference
    if request.method is Method.ZERO:
        return 0.0
    if request.method is Method.REFERENCE_AIR:
        if reference is None and config.offgas.gas == "wet":
            raise InputError(
                'moist air has under 20.95 % O₂: give its share with --value, such as "20.7 %"'
            )
        reference = round(AIR_O2 * 100, 5) if reference is None else reference
        if not 10 <= reference <= 25:
            raise InputError("--value: should be between 10 and 25 %")
        return reference
    if request.method is Method.AIR:
        return _saturation_mg_l(config, request, readings)
    if reference is None or reference < _LOWEST_SPAN_MG_L:
        raise InputError("--value: give the titrated DO, which should be at least 2 mg/L")
    return reference


def _saturation_mg_l(config: Config, request: Request, readings: list[Reading]) -> float:
    device = request.channel.device
    end_s = readings[-1].elapsed_s if readings else 0.0
    usable = [reading for reading in readings if reading.value is not None]
    own = {
        reading.channel.quantity
        for reading in usable
        if reading.channel.device == device and reading.elapsed_s >= end_s - WINDOW_S
    }
    if Quantity.TEMPERATURE not in own:
        # Per cent became mg/L at the tank's temperature, so the reference must use that one too.
        if Quantity.DO_SATURATION in own and request.temperature_c is not None:
            raise InputError(f"--temperature: {device} reads per cent, which does not need it")
        if Quantity.DO_SATURATION not in own and request.temperature_c is None:
            raise InputError(f"give the temperature at {device} with --temperature")
    is_measured = any(reading.channel.quantity is Quantity.PRESSURE for reading in usable)
    if not is_measured and request.pressure_kpa is None and config.tank.pressure_kpa is None:
        raise InputError(
            'give the barometric pressure at the site with --pressure, such as "987 hPa", '
            "or else --altitude"
        )
    given = {Quantity.TEMPERATURE: request.temperature_c, Quantity.PRESSURE: request.pressure_kpa}
    usable += [Reading(Channel.of(device, q), end_s, v) for q, v in given.items() if v is not None]
    oxygen = DissolvedOxygen(config.tank)
    oxygen.complete(usable)
    try:
        saturation, caveat = oxygen.saturation_mg_l(device, end_s)
    except UnknownSaturation as error:
        caveat = str(error)
    if caveat:
        raise InputError(f"{request.channel.id}: saturation is not known well enough: {caveat}")
    return round(saturation, 5)
