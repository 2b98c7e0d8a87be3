"""The [[bus]] and [[device]] tables."""

from collections.abc import Sequence

from pydantic import Field

from drivers.table import Seconds, Table


class BusConfig(Table):
    name: str
    port: str
    baud: int | None = None


class DeviceConfig(Table):
    name: str
    bus: str | None = None
    profile: str
    unit_id: int | None = None
    interval_s: Seconds = Field(1.0, alias="interval", gt=0)
    timeout_s: Seconds = Field(0.5, alias="timeout", gt=0)
    probe_time_constant_s: Seconds | None = Field(None, alias="probe_time_constant", ge=0)


def check_wiring(buses: Sequence[BusConfig], devices: Sequence[DeviceConfig]) -> None:
    """Raises ValueError where the buses and devices do not fit together."""
    for device in devices:
        if device.bus is not None and device.bus not in {bus.name for bus in buses}:
            raise ValueError(f'device "{device.name}": there is no bus "{device.bus}"')
