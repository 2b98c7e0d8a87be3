"""Units as people write them, converted at the edges of the program."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

ZERO_CELSIUS_K = 273.15
ATMOSPHERE_KPA = 101.325
OXYGEN_KG_PER_NM3 = 0.2993  # dry air at 0 °C and 1 atm
OXYGEN_KG_PER_STANDARD_M3 = 0.2763  # air at 20 °C, 1 atm and 36 % relative humidity


class UnitError(ValueError):
    """A unit or a quantity that cannot be understood."""


class _Unit(NamedTuple):
    kind: str
    scale: float
    offset: float = 0.0


_FOOT_M = 0.3048
_GALLON_M3 = 3.785411784e-3
_POUND_KG = 0.45359237
_HORSEPOWER_KW = 0.745699872
_STANDARD_NM3 = OXYGEN_KG_PER_STANDARD_M3 / OXYGEN_KG_PER_NM3

_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}
_VOLUMES = {"m3": 1.0, "L": 1e-3, "mL": 1e-6, "ft3": _FOOT_M**3, "gal": _GALLON_M3}
_VOLUMES["Mgal"] = 1e6 * _GALLON_M3
_MASSES = {"kg": 1.0, "g": 1e-3, "mg": 1e-6, "lb": _POUND_KG}


def _per_time(amounts: dict[str, float]) -> dict[str, float]:
    return {f"{a}/{t}": size / hours for a, size in amounts.items() for t, hours in _HOURS.items()}


_SCALES: dict[str, dict[str, float]] = {
    "time": {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0},
    "length": {"m": 1.0, "cm": 0.01, "mm": 1e-3, "ft": _FOOT_M, "in": 0.0254},
    "area": {"m2": 1.0, "cm2": 1e-4, "ft2": _FOOT_M**2},
    "volume": _VOLUMES,
    "mass": _MASSES,
    "concentration": {"mg/L": 1.0, "ug/L": 1e-3, "g/L": 1e3, "g/m3": 1.0, "kg/m3": 1e3, "ppm": 1.0}
    | {"ppb": 1e-3, "umol/L": 0.031999},  # moles are of O₂
    "fraction": {"%": 1.0, "ppm": 1e-4, "fraction": 100.0},
    "fraction per length": {"%/m": 1.0, "%/ft": 1 / _FOOT_M},
    "salinity": {"g/kg": 1.0, "ppt": 1.0, "PSU": 1.0},
    "pressure": {"kPa": 1.0, "Pa": 1e-3, "hPa": 0.1, "mbar": 0.1, "bar": 100.0}
    | {"MPa": 1e3, "GPa": 1e6}
    | {"atm": ATMOSPHERE_KPA, "psi": 6.894757, "mmHg": 0.1333224, "inHg": 3.386389}
    | {"mmH2O": 0.00980665, "inH2O": 0.249089},
    "power": {"kW": 1.0, "W": 1e-3, "hp": _HORSEPOWER_KW},
    "rate": _per_time({"1": 1.0}),
    "uptake rate": _per_time({"mg/L": 1.0}) | {"g/m3/h": 1.0},
    "specific uptake rate": _per_time({"mg/g": 1.0}),
    "mass flow": _per_time(_MASSES),
    "aeration efficiency": {"kg/kWh": 1.0, "lb/hp/h": _POUND_KG / _HORSEPOWER_KW},
    "volume flow": _per_time(_VOLUMES),
    "air flow": _per_time({"Nm3": 1.0, "NL": 1e-3, "NmL": 1e-6, "Sm3": _STANDARD_NM3})
    | {"scfm": 60 * _FOOT_M**3 * _STANDARD_NM3, "scfh": _FOOT_M**3 * _STANDARD_NM3},
    "current": {"mA": 1.0, "uA": 1e-3},
    "voltage": {"V": 1.0, "mV": 1e-3},
    "size": {"MB": 1.0, "GB": 1e3},
}
_UNITS = {kind: {n: _Unit(kind, s) for n, s in names.items()} for kind, names in _SCALES.items()}
_UNITS["temperature"] = {
    "degC": _Unit("temperature", 1.0),
    "degF": _Unit("temperature", 5 / 9, -32 * 5 / 9),
    "K": _Unit("temperature", 1.0, -ZERO_CELSIUS_K),
}

_SYMBOLS = str.maketrans({"³": "3", "²": "2", "µ": "u", "μ": "u", "°": "deg", "º": "deg", "^": ""})
_SPELLINGS = {
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "l": "litre litres liter liters",
    "ft": "feet",
    "lb": "lbs",
    "degc": "c celsius ℃",
    "degf": "f fahrenheit ℉",
    "%": "%sat %vol vol% %rh percent",
    "psi": "psia",
    "mmhg": "torr",
    "l/min": "lpm",
    "ml/min": "ccm",
    "nl/min": "nlpm",
    "gal/min": "gpm",
    "mgal/d": "mgd",
    "ft3/min": "cfm",
}
_ALIASES = {alias: name for name, aliases in _SPELLINGS.items() for alias in aliases.split()}
_FOLDED = {kind: {n.lower(): unit for n, unit in names.items()} for kind, names in _UNITS.items()}
_CASE_MATTERS = {"ML", "MW", "MG", "Ml"}  # mega, which folding would turn into milli
_VENDOR_STANDARD = {"slpm": "l/min", "slm": "l/min", "sl/min": "l/min", "sccm": "ml/min"}
_ACTUAL = {"acfm": "ft3/min", "icfm": "ft3/min", "acfh": "ft3/h", "alpm": "l/min"}
_ACTUAL |= {f"am3/{time}": f"m3/{time}" for time in _HOURS}
_LEAST_ABSOLUTE_KPA = 50.0  # the air at 5,500 m
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,].*|1/.*)")


def _fold(name: str) -> str:
    """One spelling for the many: mg/(L·h) and MG/L/hr are both mg/l/h."""
    text = re.sub(r"[()\s]", "", name.translate(_SYMBOLS)).lower()
    parts = (_ALIASES.get(part, part) for part in re.split(r"[/·*]", text))
    return "/".join(part or "1" for part in parts)


def _volume_flow(name: str) -> _Unit | None:
    folded = _fold(name)
    return _FOLDED["volume flow"].get((_VENDOR_STANDARD | _ACTUAL).get(folded, folded))


def _air_flow_at(flow: str, conditions: str) -> _Unit | None:
    """A volume flow of dry air, such as "SLPM at 25 degC" or "m3/min at 35 degC and 150 kPa".

    A flow that does not call itself actual is at 1 atm unless a pressure is stated.
    """
    volume = _volume_flow(flow)
    if volume is None:
        return None
    temperature, *pressures = sorted(re.split(r"\s+and\s+|,\s+", conditions), key=_is_pressure)
    if _is_pressure(temperature) or len(pressures) > 1 or (_is_actual(flow) and not pressures):
        raise _lacks_conditions(flow)
    kelvin = parse(temperature, "K")
    if kelvin <= 0:
        raise UnitError(f'"{temperature}" is not above absolute zero')
    kpa = parse(pressures[0], "kPa") if pressures else ATMOSPHERE_KPA
    if kpa < _LEAST_ABSOLUTE_KPA:
        raise UnitError(
            f'"{pressures[0]}" is too low for an absolute pressure: '
            "add the barometric pressure to what a gauge shows"
        )
    return _Unit("air flow", volume.scale * ZERO_CELSIUS_K / kelvin * kpa / ATMOSPHERE_KPA)


def _is_pressure(quantity: str) -> bool:
    parts = split(quantity)
    return parts is not None and _find(parts[1], "pressure") is not None


def _is_actual(flow: str) -> bool:
    return _fold(flow) in _ACTUAL


def _lacks_conditions(flow: str) -> UnitError:
    actual = f'"{flow} at 35 degC and 150 kPa"'
    if _is_actual(flow):
        return UnitError(
            f'"{flow}" is an actual flow, so it needs the temperature and the absolute pressure '
            f"at the meter: write it as {actual}"
        )
    return UnitError(
        f'"{flow}" does not state its reference temperature and pressure, and makers '
        f'differ by 9 %: write "{flow} at 20 degC" for 20 °C and 1 atm, or {actual} for an '
        "actual flow at that absolute pressure, or use Nm3/h, NL/min or scfm"
    )


def _find(name: str, kind: str) -> _Unit | None:
    if kind == "air flow" and " at " in name:
        return _air_flow_at(*name.split(" at ", 1))
    if name.strip().split("/")[0] in _CASE_MATTERS and kind != "concentration":
        return None
    return _FOLDED[kind].get(_fold(name)) if name.strip() else None


@lru_cache(maxsize=512)
def linear(source: str, target: str) -> tuple[float, float]:
    """The (gain, offset) that takes a value in `source` to one in `target`."""
    wanted = next(filter(None, (_find(target, kind) for kind in _UNITS)), None)
    if wanted is None:
        raise UnitError(f'"{target}" is not a known unit')
    given = _find(source, wanted.kind)
    if given is not None:
        return given.scale / wanted.scale, (given.offset - wanted.offset) / wanted.scale
    if wanted.kind == "air flow" and _volume_flow(source):
        raise _lacks_conditions(source)
    choices = ", ".join(list(_UNITS[wanted.kind])[:12])
    raise UnitError(f'"{source}" is not a unit of {wanted.kind}; use one such as {choices}')


def convert(value: float, source: str, target: str) -> float:
    gain, offset = linear(source, target)
    return value * gain + offset


def split(text: str) -> tuple[float, str] | None:
    """The number and the unit in "4.2 m", if it has both."""
    match = _QUANTITY.fullmatch(text)
    if match is None or not math.isfinite(float(match[1])):
        return None
    return float(match[1]), match[2].strip()


def parse(text: object, target: str) -> float:
    """A quantity such as "4.2 m", as a number in `target`."""
    parts = split(text) if isinstance(text, str) else None
    if parts is None:
        raise UnitError(f'{text!r} needs a number and a unit, in quotes, such as "1.5 {target}"')
    return convert(*parts, target)
