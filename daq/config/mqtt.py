"""The [mqtt] table."""

from typing import Literal

from pydantic import Field

from drivers.table import Table


class MqttConfig(Table):
    host: str = "127.0.0.1"
    port: int = Field(1883, ge=1, le=65535)
    format: Literal["json", "sparkplug"] = "json"
