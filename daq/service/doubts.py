"""Where a valid config and its database do not fit together. `check` and each start tell these."""

import os
import stat
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from daq.config.file import Config
from daq.core.errors import OxydaqError
from daq.core.session import Json
from daq.corrections.calibration import Calibration, Method
from daq.store import spool
from daq.store.lock import how_to_allow
from daq.store.reader import Reader

_ADDRESS_KEYS = ("bus", "unit_id", "profile")


def database_doubts(config: Config, channel_ids: Sequence[str]) -> list[str]:
    """For a daemon that is yet to start."""
    path = config.storage.path
    if not (os.access(path, os.F_OK) and path.is_file()):  # its folder may be closed to us
        return []
    doubts = [*_unwritable(path.resolve()), *spool.notes(path)]
    if not os.access(path, os.R_OK):
        return doubts
    reader = Reader(path)
    try:
        live = [session.id for session in reader.sessions() if not session.imported]
        before = reader.recording(live[-1]).snapshot if live else {}
        return doubts + calibration_doubts(reader.calibrations(), channel_ids, before, config)
    except OxydaqError as error:
        return [*doubts, str(error)]


def _unwritable(database: Path) -> Iterator[str]:
    """As after a restore by root. The daemon is taken to run as the folder's owner, if not root."""
    folder = database.parent.stat()
    for path in (Path(f"{database}{suffix}") for suffix in ("", "-wal", "-shm", ".lock")):
        try:
            file = path.stat()
        except FileNotFoundError:
            continue
        if folder.st_uid == 0:
            is_writable = os.access(path, os.R_OK | os.W_OK)
        elif file.st_uid == folder.st_uid:
            is_writable = bool(file.st_mode & stat.S_IWUSR)
        else:
            bit = stat.S_IWGRP if file.st_gid == folder.st_gid else stat.S_IWOTH
            is_writable = bool(file.st_mode & bit)
        if not is_writable:
            advice = how_to_allow(path, folder.st_uid or os.geteuid())
            yield f"{path}: the daemon will not be able to write it; {advice}"


def calibration_doubts(
    records: Iterable[Calibration], channel_ids: Sequence[str], before: Json, config: Config
) -> list[str]:
    """A record goes by its channel's name, so a rename parts it from its sensor.

    `before` is the config of the last session.
    """
    latest = {record.channel: record for record in records}
    in_force = {id_: record for id_, record in latest.items() if record.method is not Method.CLEAR}
    was, now = _addresses(before), _addresses(config.snapshot)
    doubts = []
    for channel, record in in_force.items():
        device, _, name = channel.rpartition(".")
        raw = [id_ for id_ in channel_ids if id_.endswith(f".{name}") and id_ not in latest]
        if channel not in channel_ids and raw:
            doubts.append(
                f"calibration {record.id} is for {channel}, which the config no longer has, so it "
                f"does not apply to {', '.join(raw)}. If the device was renamed, calibrate it "
                f"again or restore its name; if it is gone, run `oxydaq calibrate clear {channel}`"
            )
        elif device in was and device in now and was[device] != now[device]:
            doubts.append(
                f"{device} has another bus, unit_id or profile than in the last session, and "
                f"calibration {record.id} still applies to it. If it is another sensor, "
                f"run `oxydaq calibrate clear {channel}`"
            )
    return doubts


def renamed_devices(before: Json, now: Json) -> dict[str, str]:
    """By its old name, the new name of each device that two configs have at the same address."""
    old, new = _addresses(before), _addresses(now)
    return {
        was: name
        for was in old.keys() - new.keys()
        for name in new.keys() - old.keys()
        if old[was] == new[name]
    }


def _addresses(snapshot: Json) -> dict[str, list[object]]:
    devices = snapshot.get("device", [])
    return {device["name"]: [device.get(key) for key in _ADDRESS_KEYS] for device in devices}
