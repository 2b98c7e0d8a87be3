"""The whole config, and reading it from a file."""

import codecs
import tomllib
from pathlib import Path
from typing import Self

from pydantic import Field, ValidationError, model_validator

from daq.config.alarms import AlarmConfig, check_alarms
from daq.config.mqtt import MqttConfig
from daq.config.report import ReportConfig
from daq.config.storage import StorageConfig
from daq.config.tank import UNDESCRIBED_TANK, EstimatorConfig, OffgasConfig, Settings, TankConfig
from daq.config.web import WebConfig
from daq.errors import InputError
from daq.session import Json
from drivers.config import BusConfig, DeviceConfig, assemble, check_wiring
from drivers.table import Table, describe

MAX_CONFIG_BYTES = 1_000_000
_SECRET_KEYS = {"password", "token"}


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

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        check_wiring(self.buses, self.devices)
        if self.alarms:
            instruments = assemble(self.devices)
            check_alarms(self.alarms, (c for each in instruments for c in each.channels))
        return self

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


def load_config(path: Path | None) -> Config:
    """The config in a file, or the defaults where there is none."""
    if path is None:
        return parse_config({})
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
        if len(raw) > MAX_CONFIG_BYTES:
            raise InputError(f"{path}: is over 1 MB, too large for a config")
        return parse_config(tomllib.loads(_decode(raw, path)), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None


def parse_config(tables: Json, path: Path | None = None) -> Config:
    folder = path.absolute().parent if path else Path.cwd()
    try:
        config = Config.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{path or 'config'}: {describe(error, tables)}") from None
    config._path = path
    config._snapshot = {name: _without_secrets(table) for name, table in tables.items()}
    return config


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
