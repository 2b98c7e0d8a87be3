"""A scenario is a tank, the instruments on it, and what its user knows about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from simulators.plant import ControlSpec, LoadSpec
from simulators.probe import ProbeSpec
from simulators.tank import Step, TankSpec


@dataclass(frozen=True)
class Bus:
    name: str
    kind: Literal["serial", "tcp", "rtu+tcp"] = "serial"
    baud: int | None = None  # by default, the factory setting of its first instrument


@dataclass(frozen=True)
class Instrument:
    name: str
    profile: str
    bus: str
    probe: int = 0  # which of the tank's probes it senses DO with
    interval_s: float = 1.0
    timeout_s: float = 0.5
    settings: Mapping[str, Any] = field(default_factory=dict)  # fields of its face


@dataclass(frozen=True)
class Scenario:
    name: str
    tank: TankSpec
    instruments: tuple[Instrument, ...]
    buses: tuple[Bus, ...] = ()  # a bus that is not listed here is a serial one
    known: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # tables of the config
    about: str = ""

    def polled_every(self, interval_s: float) -> "Scenario":
        instruments = tuple(replace(each, interval_s=interval_s) for each in self.instruments)
        return replace(self, instruments=instruments)


_PROBE_LAG_S = 8.0
_C_INF_20_MG_L = 9.54  # surface saturation, raised by half a metre of water
_BETA = 0.98

# A 60 L column, 1.5 m deep, with a fine-bubble diffuser.
_COLUMN = TankSpec(
    volume_m3=0.06,
    kla_per_h=48.0,
    air_nm3_h=1.08,
    power_kw=0.012,
    c_inf_mg_l=_C_INF_20_MG_L,
    probes=(ProbeSpec(lag_s=_PROBE_LAG_S, noise_mg_l=0.02),) * 4,
)
_SLUDGE_COLUMN = replace(_COLUMN, c_inf_mg_l=_BETA * _C_INF_20_MG_L, probes=_COLUMN.probes[:2])

_PROBES = tuple(
    Instrument(f"do{n}", "hamilton-visiferm", "probes", probe=n - 1, settings={"unit_id": n})
    for n in (1, 2, 3, 4)
)
_AIR = Instrument("air", "alicat", "air")
_BLOWER = Instrument("blower", "eastron-sdm120", "mains")
_ANALYSER = Instrument("offgas", "luminox", "offgas", timeout_s=1.0)


def _known(**of_the_tank: object) -> dict[str, dict[str, Any]]:
    tank = {"diffuser_depth": "1.5 m", "c_inf_20": f"{_C_INF_20_MG_L} mg/L"} | of_the_tank
    return {"tank": tank, "estimator": {"probe_time_constant": f"{_PROBE_LAG_S:g} s"}}


_IN_SLUDGE = _known(beta=_BETA, clean_kla20="48 1/h", clean_air_flow="1.08 Nm3/h")

_CLEAN_WATER = Scenario(
    name="clean-water",
    about="Clean water is re-aerated, and dosed with sulfite again every 10 minutes.",
    tank=replace(_COLUMN, script=(Step(0, air=1), Step(540, air=0, sulfite_mg_l=10)), repeat_s=600),
    instruments=(*_PROBES, _AIR, _BLOWER),
    known=_known(),
)
_SLUDGE = Scenario(
    name="sludge",
    about="Activated sludge has the air on for 5 minutes and off for 4, in turn.",
    tank=replace(
        _SLUDGE_COLUMN,
        kla_per_h=36.0,
        our_mg_l_h=72.0,
        initial_do_mg_l=2.7,
        script=(Step(0, air=0), Step(20, air=1), Step(320, air=0)),
        repeat_s=540,
    ),
    instruments=(*_PROBES[:2], _AIR, _BLOWER),
    known=_IN_SLUDGE,
)
_OFFGAS = Scenario(
    name="offgas",
    about="Activated sludge is at a steady DO, and its off-gas is analysed.",
    tank=replace(
        _SLUDGE_COLUMN,
        kla_per_h=15.0,
        air_nm3_h=0.36,
        power_kw=0.005,
        our_mg_l_h=90.0,
        initial_do_mg_l=_SLUDGE_COLUMN.c_inf_mg_l - 90 / 15,
        offgas_delay_s=5.0,
        offgas_lag_s=10.0,
    ),
    instruments=(*_PROBES[:2], _AIR, _BLOWER, _ANALYSER),
    known=_IN_SLUDGE | {"offgas": {"gas": "dry-co2-free", "delay": "5 s", "time_constant": "10 s"}},
)
_PLANT = Scenario(
    name="plant",
    about="A controller follows a moving load. Its DO set point changes every 10 minutes.",
    tank=replace(
        _SLUDGE_COLUMN,
        kla_per_h=16.0,
        air_nm3_h=0.4,
        air_noise=0.005,
        power_kw=0.005,
        our_mg_l_h=130.0,
        half_saturation_mg_l=0.25,
        initial_do_mg_l=2.0,
        load=LoadSpec(daily_swing=0.25, wander_per_h=0.15, alpha_wander=0.03),
        control=ControlSpec(gain_per_mg_l=0.3, integral_s=180.0),
        valve_s=3.0,
        script=(
            Step(0, set_point_mg_l=2),
            Step(45, set_point_mg_l=4.5),
            Step(645, set_point_mg_l=2),
        ),
        repeat_s=1200,
    ),
    instruments=(*_PROBES[:2], _AIR, _BLOWER),
    known=_IN_SLUDGE,
)

SCENARIOS = {scenario.name: scenario for scenario in (_CLEAN_WATER, _SLUDGE, _OFFGAS, _PLANT)}
