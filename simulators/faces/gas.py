"""Off-gas sensors from SST and Vaisala."""

import math
import re
from dataclasses import dataclass

from simulators.faces.base import (
    READ_HOLDING,
    WRITE_MANY,
    ModbusFace,
    Registers,
    TextFace,
    at,
    packed,
    text,
)


@dataclass(kw_only=True)
class LuminOx(TextFace):
    """Streams from every power-up until told otherwise."""

    baud = 9600
    quantities = ("offgas_o2",)
    request_end = b"\r\n"
    line_end = "\r\n"
    error_line = "E 00"

    barometer: bool = True
    _mode: int = 0

    def power_up(self) -> None:
        super().power_up()
        self._mode = 0

    def respond(self, command: str) -> list[str]:
        if re.fullmatch("M [012]", command):
            self._mode = int(command[2])
            return [f"M 0{self._mode}"]
        fields = self._fields()
        replies = {letter: f"{letter} {value}" for letter, value in fields.items()}
        replies["A"] = " ".join(replies.values())
        replies |= {"# 0": "# 02024 00117", "# 1": "# 00012 34567", "# 2": "# 00104"}
        error = "E 01" if command[:1] not in ("M", "#") else "E 03" if " " in command else "E 02"
        return [replies.get(command, error)]

    def unasked(self) -> list[str]:
        return self.respond("A") if self._mode == 0 else []

    def chatter(self) -> list[str]:
        return self.respond("A")

    def _fields(self) -> dict[str, str]:
        o2_pct, mbar = self.read("offgas_o2"), 10 * self.read("pressure")
        absent = "- - - - - -"
        return {
            "O": f"{o2_pct / 100 * mbar:06.1f}",
            "T": f"{self.read('offgas_temperature'):+05.1f}",
            "P": f"{mbar:04.0f}" if self.barometer else absent,
            "%": f"{o2_pct:06.2f}" if self.barometer else absent,
            "e": "0002" if self.has_failed else "0000",
        }


@dataclass(kw_only=True)
class VaisalaGmp25x(ModbusFace):
    functions = (READ_HOLDING, WRITE_MANY)
    quantities = ("offgas_co2",)

    unit_id: int = 240
    ready_after_s: float = 12.0
    warm_after_s: float = 120.0  # it reads low until then

    def registers(self, function: int) -> Registers:
        ppm = 1e4 * self.read("offgas_co2") * min(0.9 + 0.1 * self.uptime_s / self.warm_after_s, 1)
        co2_status = 2 * (self.uptime_s < self.warm_after_s)
        if self.uptime_s < self.ready_after_s:
            ppm, co2_status = 0.0, 256
        if self.has_failed:
            ppm = math.nan
        celsius = self.read("offgas_temperature")
        return (
            at(0x0000, packed("f", ppm, celsius, celsius, order="CDAB"))
            | at(0x0101, packed("h", -0x8000 if math.isnan(ppm) else round(ppm / 10)))
            | at(0x0200, packed("f", *(1013.25, 25, 0, 0) * 2, order="CDAB"))
            | at(0x0800, packed("H", 2 * self.has_failed, co2_status))
            | at(0x0803, packed("I", 0x1000 * self.has_failed, order="CDAB"))
        )

    def store(self, address: int, data: bytes) -> None:
        if not 0x0208 <= address <= 0x0210 - len(data) // 2:  # the volatile compensation
            super().store(address, data)


@dataclass(kw_only=True)
class VaisalaHmp110(ModbusFace):
    boot_s = 2.0
    functions = (READ_HOLDING, WRITE_MANY)
    quantities = ("offgas_humidity", "offgas_temperature")

    unit_id: int = 240

    def registers(self, function: int) -> Registers:
        return (
            at(0x0000, packed("f", *map(self.read, self.quantities), order="CDAB"))
            | at(0x0200, packed("H", not self.has_failed))
            | at(0x0203, packed("I", self.has_failed, order="CDAB"))
            | at(0x1F03, text("-123.45", 4))
        )
