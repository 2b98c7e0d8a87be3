"""The units that people are shown. What is stored or published is always metric."""

from typing import Any

from drivers.units import linear

US_UNITS = {
    "m": "ft",
    "%/m": "%/ft",
    "m3": "gal",
    "m3/h": "gpm",
    "m3/d": "Mgal/d",
    "m2": "ft2",
    "Nm3/h": "scfm",
    "degC": "degF",
    "kPa": "psi",
    "kW": "hp",
    "kg": "lb",
    "kg/h": "lb/h",
    "kg/d": "lb/d",
    "kg/kWh": "lb/hp/h",
}
_NUMBERS = ("value", "low", "high")


def conversions(units: str) -> dict[str, tuple[str, float, float]]:
    """By metric unit: the unit to show, and the gain and offset that lead to it."""
    shown = US_UNITS if units == "us" else {}
    return {metric: (unit, *linear(metric, unit)) for metric, unit in shown.items()}


def in_units(data: Any, units: str) -> Any:
    """A copy of JSON, with every figure and reading converted."""
    table = conversions(units)

    def convert(part: Any) -> Any:
        if isinstance(part, list):
            return list(map(convert, part))
        if not isinstance(part, dict):
            return part
        if "value" not in part or part.get("unit") not in table:
            return {key: convert(each) for key, each in part.items()}
        unit, gain, offset = table[part["unit"]]
        known = (key for key in _NUMBERS if part.get(key) is not None)
        return part | {key: part[key] * gain + offset for key in known} | {"unit": unit}

    return convert(data) if table else data
