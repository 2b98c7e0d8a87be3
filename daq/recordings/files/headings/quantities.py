"""Which quantity a heading measures, from its unit and its other words.

Each rule gives None for a heading that is not of its kind, and the first other answer counts.
"""

from collections.abc import Set

from daq.recordings.files.headings import vocabulary as v
from daq.recordings.files.headings.meaning import NO_UNIT, Doubt, Meaning, ReferredTo, Role
from daq.recordings.files.headings.words import (
    BRACKETS,
    CONCENTRATIONS,
    DEGREE_LETTERS,
    PRESSURES,
    is_label,
    words_of,
)
from drivers import units
from drivers.reading import Quantity

_NONE: Set[str] = frozenset()


class _Heading:
    def __init__(self, text: str, unit: str) -> None:
        """`text` is without the unit."""
        self.unit = unit
        self.words = words_of(text)
        self.outside = words_of(BRACKETS.sub(" ", text))
        letters = [word for word in self.words if word in DEGREE_LETTERS]
        if letters and not unit and self.has(v.TEMPERATURE):  # "Temp C"
            self.unit = DEGREE_LETTERS[letters[-1]]
            self.words = [word for word in self.words if word != letters[-1]]

    def has(self, words: Set[str]) -> bool:
        return not words.isdisjoint(self.words)

    def of(self, quantity: Quantity, usual: Set[str], foreign: Set[str] = _NONE) -> Meaning:
        """`usual` words only say what the quantity is, and `foreign` ones speak against it."""
        label = tuple(dict.fromkeys(w for w in self.words if w not in usual and w not in v.FILLER))
        against = [word for word in label if word in v.NOT_MEASURED or word in foreign]
        doubt = None if self.unit else NO_UNIT
        if against:
            doubt = Doubt(f'"{against[0]}" suggests that it is not a reading of the tank')
        return Meaning(Role.MEASUREMENT, quantity, self.unit, label, doubt)

    def only_of(self, quantity: Quantity, usual: Set[str], foreign: Set[str] = _NONE) -> Meaning:
        """For what a plant measures in many places, so that any unknown word is a doubt."""
        meaning = self.of(quantity, usual, foreign)
        strange = (word for word in self.outside if word in meaning.label and not is_label([word]))
        return meaning._replace(strange=tuple(strange))


def measurement(text: str, unit: str) -> Meaning:
    heading = _Heading(text, unit)
    rules = _temperature, _humidity, _offgas, _dissolved_oxygen, _pressure, _salinity, _power
    found = next(filter(None, (rule(heading) for rule in rules)), None)
    return found or (Meaning() if unit else flow(text, ""))


def flow(text: str, unit: str) -> Meaning:
    heading = _Heading(text, unit)
    return _inflow(heading) or _air_flow(heading) or Meaning()


def _doubted(meaning: Meaning, reason: str, unit: str | None = None) -> Meaning:
    return meaning._replace(doubt=meaning.doubt or Doubt(reason, unit))


def _temperature(heading: _Heading) -> Meaning | None:
    is_bare = not heading.unit and heading.has(v.TEMPERATURE - {"t"})
    if not (is_bare or heading.unit in DEGREE_LETTERS.values()):
        return None
    if heading.has(v.OFFGAS - {"exit"}):
        return heading.only_of(Quantity.OFFGAS_TEMPERATURE, v.TEMPERATURE | v.OFFGAS | {"gas"})
    if heading.has(v.AIR | v.AIR_LINE) and not heading.has(v.WATER):
        return heading.only_of(Quantity.AIR_TEMPERATURE, v.TEMPERATURE | v.AIR | v.AIR_LINE)
    usual = v.TEMPERATURE | v.WATER | v.DO | v.OXYGEN | v.DISSOLVED
    return heading.only_of(Quantity.TEMPERATURE, usual, v.NOT_WATER)


def _humidity(heading: _Heading) -> Meaning | None:
    if not (heading.unit in ("%", "") and heading.has(v.HUMIDITY) and heading.has(v.OFFGAS)):
        return None
    usual = v.HUMIDITY | v.OFFGAS | {"gas", "relative", "rel"}
    return heading.only_of(Quantity.OFFGAS_HUMIDITY, usual)


def _offgas(heading: _Heading) -> Meaning | None:
    if not heading.has(v.OXYGEN | {"co2"}):
        return None
    quantity = Quantity.OFFGAS_CO2 if heading.has({"co2"}) else Quantity.OFFGAS_O2
    meaning = heading.of(quantity, v.OFFGAS | v.OXYGEN | {"co2", "vol", "gas", "dry"}, v.NOT_OUTLET)
    if heading.has(v.OFFGAS) and heading.unit in ("%", "ppm", ""):
        return meaning
    is_dissolved = heading.has(v.DO | v.DISSOLVED | v.SATURATION)
    if heading.unit == "%" and heading.has(v.OUTLET) and not is_dissolved:
        return _doubted(meaning, "its heading does not mention off-gas", "")
    return None


def _dissolved_oxygen(heading: _Heading) -> Meaning | None:
    usual = v.DO | v.OXYGEN | v.DISSOLVED | v.SATURATION | v.SEA_LEVEL | {"air", "water", "ppm"}
    is_concentration = heading.unit in CONCENTRATIONS
    if heading.unit == "%":
        meaning = _per_cent(heading, usual)
    else:
        meaning = heading.of(Quantity.DO, usual, v.NOT_TANK_DO)
    if not heading.has(v.DO | v.OXYGEN):  # such as "Probe 1 (mg/L)"
        if not (is_concentration or (heading.unit == "%" and heading.has(v.SATURATION))):
            return None
        is_plain = is_label([word for word in heading.outside if word not in usual])
        return meaning._replace(is_guess=True) if is_plain and heading.unit != "ppm" else Meaning()
    if heading.unit == "%":
        return meaning
    if not is_concentration:
        return _doubted(meaning, "it is neither a concentration nor a per cent")
    if heading.has(v.INFLOW | v.INLET):
        return heading.of(Quantity.INFLOW_DO, usual | v.INFLOW | v.INLET, v.NOT_TANK_DO)
    if heading.has(v.SATURATION):
        return _doubted(meaning, "it seems to be the concentration at saturation", "")
    return meaning


def _per_cent(heading: _Heading, usual: Set[str]) -> Meaning:
    meaning = heading.of(Quantity.DO_SATURATION, usual, v.NOT_TANK_DO)
    if heading.has({"vol"}) or not heading.has(v.DO | v.DISSOLVED | v.SATURATION | {"air"}):
        return _doubted(meaning, "it may be per cent of a gas, not of saturation", "%")
    if heading.has(v.SEA_LEVEL) and not heading.has(v.LOCAL):
        return meaning._replace(basis=ReferredTo.SEA_LEVEL)
    return meaning


def _pressure(heading: _Heading) -> Meaning | None:
    if heading.unit not in PRESSURES:
        return None
    if heading.has(v.AIR_LINE | {"blower"}):
        usual = v.PRESSURE | v.AIR | v.AIR_LINE | {"gauge", "abs", "absolute"}
        meaning = heading.only_of(Quantity.AIR_PRESSURE, usual)
        return meaning._replace(basis=ReferredTo.GAUGE if heading.has({"gauge"}) else None)
    meaning = heading.only_of(Quantity.PRESSURE, v.PRESSURE | v.BAROMETRIC | {"air"})
    if meaning.doubt or meaning.strange:
        return Meaning()  # pipes and vessels have pressures by the dozen
    return meaning._replace(is_guess=not heading.has(v.BAROMETRIC))


def _salinity(heading: _Heading) -> Meaning | None:
    if heading.unit == "g/kg" and heading.has(v.SALINITY):
        return heading.only_of(Quantity.SALINITY, v.SALINITY | v.WATER)
    return None


def _power(heading: _Heading) -> Meaning | None:
    if heading.unit in ("kW", "W", "hp") and heading.has(v.POWER | v.AIR):
        return heading.only_of(Quantity.POWER, v.POWER | v.AIR)
    return None


def _inflow(heading: _Heading) -> Meaning | None:
    is_water = heading.has(v.INFLOW) or (heading.has(v.INLET) and heading.has(v.LIQUID))
    is_flow = heading.unit or heading.has(v.FLOW | {"inflow"})
    if not (is_water and is_flow) or heading.has(v.AIR | v.AIR_FLOW | {"gas"}):
        return None
    usual = v.INFLOW | v.INLET | v.FLOW | v.WATER | v.LIQUID | {"total"}
    meaning = heading.only_of(Quantity.INFLOW, usual)
    if _converts(heading.unit, Quantity.INFLOW):
        return meaning
    return _doubted(meaning, f"{heading.unit} is not a unit of a flow of water")


def _air_flow(heading: _Heading) -> Meaning | None:
    unit = heading.unit
    is_air = heading.has(v.AIR_FLOW) or (heading.has(v.AIR) and (unit or heading.has(v.FLOW)))
    # Only gases are metered in normal or standard volumes.
    is_gas = unit and (_converts(unit, Quantity.AIR_FLOW) or heading.has({"gas"}))
    if not (is_air or (is_gas and set(heading.words) <= v.FLOW | v.FILLER | {"gas"})):
        return None
    usual = v.AIR | v.FLOW | v.AIR_FLOW | {"gas", "total"}
    other = v.OFFGAS | {"overlay", "headspace", "sample", "model"}
    meaning = heading.of(Quantity.AIR_FLOW, usual, other)
    if _converts(unit, Quantity.AIR_FLOW):
        return meaning
    reason = f"{unit} does not state its reference temperature and pressure"
    return _doubted(meaning, reason, f"{unit} at 20 degC and 1 atm")


def _converts(unit: str, quantity: Quantity) -> bool:
    try:
        units.linear(unit, quantity.unit)
    except units.UnitError:
        return False
    return True
