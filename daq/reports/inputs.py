"""The quantities that are typed on the command line: their units, ranges and defaults."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from daq.config.report import ReportConfig, RunRow
from daq.core.errors import InputError
from daq.science.saturation import VALID_TEMPERATURE_C, pressure_at_altitude_kpa
from daq.science.transfer import THETA, USUAL_EXPONENT
from daq.science.uncertainty import Measurand
from drivers import units
from drivers.table import parse_quantity


class Range(NamedTuple):
    unit: str
    least: float
    most: float
    default: float | None = None


_SOME = 1e-9  # for what must be above zero
_DEPTH = Range("m", 0.01, 200)
_AIR_FLOW = Range("Nm3/h", _SOME, 1e8)
_CONCENTRATION = Range("mg/L", 0, 1e6)
_SATURATION = Range("mg/L", 1, 100)
_OXYGEN_RATE = Range("kg/h", _SOME, 1e7)
_RANGES = {
    "temperature": Range("degC", *VALID_TEMPERATURE_C),
    "pressure": Range("kPa", 50, 115, units.ATMOSPHERE_KPA),
    "altitude": Range("m", -500, 5500),
    "salinity": Range("g/kg", 0, 45, 0),
    "depth": _DEPTH,
    "new_depth": _DEPTH,
    "bulk_modulus": Range("GPa", 1, 4),
    "density": Range("kg/m3", 900, 1100),
    "volume": Range("m3", _SOME, 1e8),
    "power": Range("kW", _SOME, 1e6),
    "area": Range("m2", _SOME, 1e7),
    "do": Range("mg/L", 0, 100),
    "sample_do": Range("mg/L", 0, 100),
    "excess": Range("%", 0, 500, 50),
    "c_inf": _SATURATION,
    "c_inf_20": _SATURATION,
    "kla": Range("1/h", 0.01, 2000),
    "our": Range("mg/L/h", 0, 5000),
    "air_flow": _AIR_FLOW,
    "new_air_flow": _AIR_FLOW,
    "sotr": _OXYGEN_RATE,
    "aor": _OXYGEN_RATE,
    "sote": Range("%", _SOME, 100),
    "sae": Range("kg/kWh", 0.05, 20),
    "alpha": Range("", 0.05, 2),
    "beta": Range("", 0.3, 1.1, 1),
    "fouling": Range("", 0.05, 1.2, 1),
    "theta": Range("", 1, 1.1, THETA),
    "exponent": Range("", 0.3, 1.5, USUAL_EXPONENT),
    "safety_factor": Range("", 1, 5, 1),
    "flow": Range("m3/h", _SOME, 1e7),
    "bod": Range("mg/L", _SOME, 1e6),
    "removal": Range("%", _SOME, 100),
    "oxygen_per_bod": Range("", 0.1, 5),
    "oxygen_per_nm3": Range("kg", 0.2, 1.43, units.OXYGEN_KG_PER_NM3),
    "bcod": _CONCENTRATION,
    "nbcod": _CONCENTRATION,
    "cod": _CONCENTRATION,
    "cod_out": _CONCENTRATION,
    "cod_standard": Range("mg/L", _SOME, 1e6),
    "nitrified": Range("mg/L", 0, 1e4, 0),
    "denitrified": Range("mg/L", 0, 1e4, 0),
    "denitrification_credit": Range("", 0, 4.57, 2.86),
    "yield": Range("", 0.01, 0.99),
    "sludge_age": Range("d", 0, 1000),
    "vss": Range("mg/L", _SOME, 2e5),
    "dilution": Range("", 1, 1e5, 1),
    "blank": Range("mg/L/h", 0, 5000),
}
# Those that a report takes are measurements made elsewhere, so they get an interval.
_USUAL_ERROR = {"our": 0.10, "kla": 0.05}
# The options of a report that stand in for the config, and the fields of [tank] that they set.
TANK_FIELDS = {
    "volume": "volume_m3",
    "temperature": "temperature_c",
    "pressure": "pressure_kpa",
    "altitude": "pressure_kpa",
    "air_flow": "air_flow_nm3_h",
    "power": "power_kw",
    "depth": "diffuser_depth_m",
}


class Exclusion(NamedTuple):
    kind: Literal["run", "probe"]
    name: str
    reason: str = ""


class TypedValues:
    """A command's options, as typed. One that was left out names itself in what needs it."""

    def __init__(
        self,
        typed: Mapping[str, Any],
        exclusions: Sequence[Exclusion] = (),
        run_sheet: Mapping[str, RunRow] | None = None,
    ) -> None:
        self.exclusions = exclusions
        self.run_sheet = run_sheet or {}  # by where each row stands
        self.typed = {name.rstrip("_"): text for name, text in typed.items() if text}
        self._numbers = {
            name: parse_input(name, text)
            for name, text in self.typed.items()
            if name in _RANGES and isinstance(text, str)
        }
        if "pressure" in self and "altitude" in self:
            raise InputError("give --pressure or --altitude, not both")

    def __contains__(self, name: str) -> bool:
        return name in self.typed

    def __getitem__(self, name: str) -> Measurand:
        if name in self._numbers:
            return Measurand(self._numbers[name])
        if name == "pressure" and "altitude" in self:
            usual = Measurand(pressure_at_altitude_kpa(self._numbers["altitude"]))
            return usual.assuming(f"{usual.value:.1f} kPa, the usual pressure at that altitude")
        unit, _, _, default = _RANGES[name]
        if default is None:
            return Measurand.lacking(flag(name))
        return Measurand(default).assuming(f"{flag(name)} {default:g} {unit}".strip())

    def for_each(self, name: str, count: int, what: str) -> list[float]:
        """An option that is given once for all of something, or once for each."""
        texts = self.typed.get(name, ())
        if isinstance(texts, str) or not texts:
            return [self[name].value] * count
        if len(texts) not in (1, count):
            raise InputError(
                f"{flag(name)} is given {len(texts)} times, for {count} {what}: "
                "give it once for them all, or once for each"
            )
        values = [parse_input(name, text) for text in texts]
        return values if len(values) == count else values * count

    def measured_elsewhere(self, name: str) -> Measurand:
        number, share = self[name], _USUAL_ERROR[name]
        if not number.known:
            return number
        within = Measurand.within(number.value, share * number.value, name)
        return within.assuming(f"the {flag(name)} given, taken to be right within {share:.0%}")

    @property
    def tank(self) -> dict[str, float]:
        given = (name for name in TANK_FIELDS if name in self)
        return {TANK_FIELDS[name]: self[stands_for(name)].value for name in given}

    def rows(self, limits: ReportConfig) -> Mapping[str, RunRow]:
        """Those of --run-sheet, or else of the config. A guided test's go with its sessions."""
        configured = enumerate(limits.runs, 1)
        return self.run_sheet or {f"report: run {n}": r for n, r in configured if not r.session}

    def excluded(self, kind: str) -> list[str]:
        return [each.name for each in self.exclusions if each.kind == kind]

    def runs_kept(self, found: Collection[int]) -> set[int]:
        """Each keeps its number, whichever others are left out."""
        excluded = set(map(int, self.excluded("run")))
        if unknown := excluded.difference(found):
            choices = ", ".join(map(str, found)) or "none"
            raise InputError(f"--exclude-run: there is no run {min(unknown)}; found: {choices}")
        if excluded and excluded.issuperset(found):
            raise InputError("--exclude-run: that leaves no run to report")
        return set(found) - excluded


def stands_for(name: str) -> str:
    return "pressure" if name == "altitude" else name


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_input(name: str, text: str) -> float:
    unit, least, most, _ = _RANGES[name]
    try:
        value = parse_quantity(text, unit) if unit else float(text)
    except ValueError as error:
        mistake = error if unit else f'"{text}" is not a plain number, such as 0.8'
        raise InputError(f"{flag(name)}: {mistake}") from None
    if not math.isfinite(value) or not least <= value <= most:
        lowest = "above 0 and up" if least == _SOME else f"from {least:g}"
        raise InputError(
            f"{flag(name)}: {text} is out of range: {lowest} to {most:g} {unit}".strip()
        )
    return value
