"""The whole config, and reading it from a file."""

import codecs
import tomllib
from collections.abc import Collection, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar, get_args, get_origin

from pydantic import Field, ValidationError

from daq.config.alarms import AlarmConfig, alarm_mistakes
from daq.config.mqtt import MqttConfig
from daq.config.report import ReportConfig
from daq.config.slips import advice_on_key, doubts, syntax_slips
from daq.config.storage import StorageConfig
from daq.config.tank import UNDESCRIBED_TANK, EstimatorConfig, OffgasConfig, Settings, TankConfig
from daq.config.web import WebConfig
from daq.core.errors import InputError
from daq.core.session import Json
from drivers.config import BusConfig, DeviceConfig, assemble, wiring_mistakes
from drivers.table import MAX_MISTAKES, Table, listed, mistakes_in

MAX_CONFIG_BYTES = 1_000_000
_SECRET_KEYS = {"password", "token"}
_LISTS = ("bus", "device", "device.channel", "alarm", "report.guarantee", "report.instrument")
_Entry = TypeVar("_Entry", bound=Table)


class Config(Table):
    tank: TankConfig = UNDESCRIBED_TANK
    estimator: EstimatorConfig = Field(default_factory=dict, validate_default=True)
    offgas: OffgasConfig = Field(default_factory=dict, validate_default=True)
    storage: StorageConfig = Field(default_factory=dict, validate_default=True)
    report: ReportConfig = Field(default_factory=dict, validate_default=True)
    mqtt: MqttConfig | None = None
    web: WebConfig | None = None
    alarms: list[AlarmConfig] = Field(default_factory=list, alias="alarm")
    buses: list[BusConfig] = Field(default_factory=list, alias="bus")
    devices: list[DeviceConfig] = Field(default_factory=list, alias="device")

    _snapshot: Json
    _path: Path | None

    @property
    def path(self) -> Path | None:
        return self._path

    @property
    def snapshot(self) -> Json:
        """The tables as written, less secrets."""
        return self._snapshot

    @property
    def settings(self) -> Settings:
        return Settings.from_snapshot(self._snapshot)

    @property
    def doubts(self) -> list[str]:
        """Warnings of values that are allowed, but unusual."""
        return list(doubts(self.tank, self.mqtt))

    def refuse_if_empty(self) -> None:
        """An empty file loads as the defaults, but nobody should be told that it is valid."""
        if not self._snapshot:
            raise InputError(f"{self._path}: has no settings; start from config.example.toml")


def load_config(path: Path | None) -> Config:
    """The config in a file, or the defaults where there is none."""
    if path is None:
        return parse_config({})
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
        if len(raw) > MAX_CONFIG_BYTES:
            raise InputError(f"{path}: is over 1 MB, too large for a config")
        text = _decode(raw, path)
        return parse_config(tomllib.loads(text), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        slips = islice(syntax_slips(text, _LISTS), MAX_MISTAKES)
        raise InputError("\n  ".join([f"{path}: is not valid TOML: {error}", *slips])) from None


def parse_config(tables: Json, path: Path | None = None) -> Config:
    folder = path.absolute().parent if path else Path.cwd()
    context = {"folder": folder, "advise": partial(advice_on_key, _keys_by_heading())}
    try:
        config = Config.model_validate(tables, context=context)
        mistakes = _wiring_mistakes(config.buses, config.devices, config.alarms)
    except ValidationError as error:
        # A mistake in one table need not hide those between the others.
        unread: list[str] = []
        buses = _sound(BusConfig, tables.get("bus"), context, unread)
        devices = _sound(DeviceConfig, tables.get("device"), context, unread)
        alarms = _sound(AlarmConfig, tables.get("alarm"), context, [])
        mistakes = mistakes_in(error, tables) + _wiring_mistakes(buses, devices, alarms, unread)
    if mistakes:
        raise InputError(f"{path or 'config'}: {listed(mistakes)}")
    config._path = path
    config._snapshot = {name: _without_secrets(table) for name, table in tables.items()}
    return config


def _sound(kind: type[_Entry], given: object, context: Json, unread: list[str]) -> list[_Entry]:
    """The entries of a list that are right in themselves. The others' names go to `unread`."""
    entries = []
    for entry in given if isinstance(given, list) else [given]:
        try:
            entries.append(kind.model_validate(entry, context=context))
        except ValidationError:
            if isinstance(entry, dict):
                unread.append(str(entry.get("name")))
    return entries


def _wiring_mistakes(
    buses: Sequence[BusConfig],
    devices: Sequence[DeviceConfig],
    alarms: Sequence[AlarmConfig],
    unread: Collection[str] = (),
) -> list[str]:
    channels = [channel for each in assemble(devices) for channel in each.channels]
    found = chain(wiring_mistakes(buses, devices, unread), alarm_mistakes(alarms, channels, unread))
    return list(islice(found, MAX_MISTAKES + 1))


def _keys_by_heading() -> dict[str, list[str]]:
    keys = {}
    for key, field in zip(Config.known_keys(), Config.model_fields.values(), strict=True):
        table = next(iter(get_args(field.annotation)), field.annotation)
        if isinstance(table, type) and issubclass(table, Table):
            is_list = get_origin(field.annotation) is list
            keys[f"[[{key}]]" if is_list else f"[{key}]"] = table.known_keys()
    return keys


def _decode(raw: bytes, path: Path) -> str:
    """TOML is UTF-8, but Windows editors add a byte-order mark or save UTF-16."""
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _without_secrets(table: object) -> object:
    if isinstance(table, dict):
        return {key: value for key, value in table.items() if key not in _SECRET_KEYS}
    return table
