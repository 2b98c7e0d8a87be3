"""A calibration: a dated straight line from raw readings to true values, with its evidence."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Self

from daq.session import Json
from drivers.reading import Reading


class Method(StrEnum):
    ZERO = "zero"
    AIR = "air"  # air-saturated water, or water-saturated air
    WINKLER = "winkler"
    REFERENCE_AIR = "reference-air"
    CLEAR = "clear"  # back to raw readings


@dataclass(frozen=True, slots=True)
class Point:
    method: Method
    time: str
    raw: float
    reference: float


@dataclass(frozen=True, slots=True)
class Calibration:
    channel: str  # its id, such as "do1.do"
    unit: str
    time: str
    method: Method
    points: tuple[Point, ...]  # at most a zero and a span
    gain: float
    offset: float
    note: str = ""
    id: int = 0  # given when it is stored

    def value(self, raw: float) -> float:
        return raw * self.gain + self.offset

    def as_json(self) -> Json:
        return asdict(self) | {"points": [asdict(point) for point in self.points]}

    @classmethod
    def from_json(cls, record: Json) -> Self:
        points = tuple(Point(**p | {"method": Method(p["method"])}) for p in record["points"])
        return cls(**record | {"method": Method(record["method"]), "points": points})


def calibrated(reading: Reading, in_force: Mapping[str, Calibration]) -> Reading:
    """`in_force` is by channel id."""
    calibration = in_force.get(reading.channel.id)
    if calibration is None or reading.value is None:
        return reading
    return reading._replace(value=calibration.value(reading.value))
