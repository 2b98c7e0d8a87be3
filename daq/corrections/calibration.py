"""A calibration: a dated straight line from raw readings to true values, with its evidence."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Self

from daq.core.errors import InputError
from daq.core.session import Json
from drivers.reading import Channel, Quantity, Reading

# Past these, the sensor is faulty or is not in the reference, and a line would only hide that.
_LARGEST_ZERO_MG_L = 0.5
_LARGEST_SPAN_ERROR = {Quantity.DO: 0.25, Quantity.OFFGAS_O2: 0.05}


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
    by: str = ""  # who made it

    @property
    def formula(self) -> str:
        if not self.points:
            return "raw"
        return f"{self.gain:.4f} × raw" + (
            f" {self.offset:+.3f} {self.unit}" if self.offset else ""
        )

    def value(self, raw: float) -> float:
        return raw * self.gain + self.offset

    def as_json(self) -> Json:
        return asdict(self) | {"points": [asdict(point) for point in self.points]}

    @classmethod
    def from_json(cls, record: Json) -> Self:
        points = tuple(Point(**p | {"method": Method(p["method"])}) for p in record["points"])
        fields: Json = record | {"method": Method(record["method"]), "points": points}
        return cls(**fields)


def calibrated(reading: Reading, in_force: Mapping[str, Calibration]) -> Reading:
    """`in_force` is by channel id."""
    calibration = in_force.get(reading.channel.id)
    if calibration is None or reading.value is None:
        return reading
    return reading._replace(value=calibration.value(reading.value))


class Calibrator:
    """Applies the latest record of each channel to one live session.

    `on_change` is told the instant from which each record applies.
    """

    def __init__(
        self,
        channels: Iterable[Channel],
        records: Sequence[Calibration],
        on_change: Callable[[float, Calibration], None],
    ) -> None:
        self._channel_ids = {channel.id for channel in channels}
        self._on_change = on_change
        self._in_force: dict[str, Calibration] = {}
        self._newest_s = -math.inf
        self._adopt(records, 0.0)

    def apply(self, raw: Sequence[Reading], records: Sequence[Calibration]) -> Sequence[Reading]:
        """`records` is every one so far. A new one waits for the start of an instant."""
        if not raw:
            return raw
        if len(records) != self._record_count and raw[0].elapsed_s > self._newest_s:
            self._adopt(records, raw[0].elapsed_s)
        self._newest_s = raw[-1].elapsed_s
        return [calibrated(reading, self._in_force) for reading in raw] if self._in_force else raw

    def _adopt(self, records: Sequence[Calibration], elapsed_s: float) -> None:
        self._record_count = len(records)
        for channel, latest in {each.channel: each for each in records}.items():
            if channel in self._channel_ids and self._in_force.get(channel) != latest:
                self._in_force[channel] = latest
                self._on_change(elapsed_s, latest)


def next_calibration(
    channel: Channel, point: Point, previous: Calibration | None, note: str = ""
) -> Calibration:
    """A zero replaces the last zero and keeps the span; any other point does the opposite."""
    is_zero = point.method is Method.ZERO
    kept = [p for p in previous.points if (p.method is Method.ZERO) != is_zero] if previous else []
    zero = next((p for p in (point, *kept) if p.method is Method.ZERO), None)
    span = next((p for p in (point, *kept) if p.method is not Method.ZERO), None)
    zero_raw = zero.raw if zero else 0.0
    if abs(zero_raw) > _LARGEST_ZERO_MG_L:
        raise InputError(
            f"{channel.id}: reads {zero_raw:.3g} {channel.unit}, too far from zero. "
            "Is the probe in fresh sulfite solution?"
        )
    gain = 1.0
    if span:
        response = (span.raw - zero_raw) / span.reference
        if abs(response - 1) > _LARGEST_SPAN_ERROR[channel.quantity]:
            raise InputError(
                f"{channel.id}: reads {span.raw:.4g} {channel.unit} where {span.reference:.4g} is "
                f"right, more than {_LARGEST_SPAN_ERROR[channel.quantity] * 100:.0f} % out. "
                "Check that it is in the reference, and service it if it is"
            )
        gain = 1 / response
    points = tuple(filter(None, (zero, span)))
    offset = 0.0 - zero_raw * gain
    return Calibration(
        channel.id, channel.unit, point.time, point.method, points, gain, offset, note
    )
