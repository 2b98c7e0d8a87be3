"""One simulated test of each kind, with its truth."""

from dataclasses import replace
from functools import cache
from itertools import chain

from daq.core.session import Correction, Mark
from daq.reports.inputs import Exclusion
from simulators.tank import ProbeSpec, Step, TankSpec
from tests.reports.rig import report, simulated, tables

# At 15 °C and 99 kPa, τ·Ω is 1.1090 × 99/101.325 and θ^5 is 1.1259.
CLEAN = TankSpec(
    volume_m3=500,
    kla_per_h=24,
    air_nm3_h=1500,
    power_kw=36,
    c_inf_mg_l=11.2,
    temperature_c=15,
    pressure_kpa=99,
    probes=(ProbeSpec(lag_s=12),) * 4,
    script=(Step(0, air=1), Step(840, air=0, sulfite_mg_l=13)),
    repeat_s=960,
)
CLEAN_SOTR_KG_H = 0.5 * 24 * 1.1259 * 11.2 / (1.1090 * 99 / 101.325)

SLUDGE = TankSpec(
    volume_m3=50,
    kla_per_h=20,
    air_nm3_h=150,
    c_inf_mg_l=10,
    our_mg_l_h=40,
    inflow_m3_h=25,
    inflow_do_mg_l=1,
    probes=(ProbeSpec(),) * 2,
    script=(Step(400, air=0), Step(700, air=1)),
)
SLUDGE_TANK = {"c_inf_20": "10 mg/L", "inflow": "25 m3/h", "inflow_do": "1 mg/L"}

HOODED = replace(
    SLUDGE,
    initial_do_mg_l=4,
    our_mg_l_h=120,
    inflow_m3_h=0,
    offgas_gain=1.01,
    offgas_delay_s=20,
    offgas_lag_s=10,
    script=(Step(0, reference_air=True), Step(240, reference_air=False)),
)
HOOD_MARKS = [(0, "reference air"), (240, "position A"), (540, "position B"), (840, "position C")]

BOTTLE = TankSpec(initial_do_mg_l=8, our_mg_l_h=36, critical_do_mg_l=1.5, script=(Step(0, air=0),))

# The standard consumes 60 mg/(L·h) for 10 minutes, and the sample 40 for 6.
DOSED = TankSpec(
    kla_per_h=20,
    c_inf_mg_l=9,
    initial_do_mg_l=8.5,
    our_mg_l_h=10,
    script=tuple(
        Step(at_s, our_mg_l_h=our) for at_s, our in [(400, 70), (1000, 10), (2400, 50), (2760, 10)]
    ),
)


@cache
def clean_water_recording():
    return simulated(CLEAN, 2800, name="clean.csv")


@cache
def clean_water():
    config = tables(CLEAN, "clean") | {"report": {"tds": "1400 mg/L"}}
    return report("clean-water", [clean_water_recording()], config)


JOB = {
    "client": "Riverside Water",
    "project": "Works extension, lane 2",
    "operator": "Shift B",
    "equipment": "240 membrane discs of 9 in",
    "chemicals": "Sodium sulfite, 60 kg a run; cobalt chloride, 0.3 mg/L as Co",
    "instrument": [{"name": "do1", "position": "north end, 1 m deep", "serial_number": "A-1041"}],
    "uncertainty": {"volume": "1 %", "air_flow": "3 %", "power": "2 %", "do": "2 %"},
    "guarantee": [
        {"figure": "sotr", "at_least": "290 lb/h", "air_flow": "1500 Nm3/h"},
        {"figure": "sote", "at_least": "31 %"},
        {"figure": "sae", "at_least": "4.5 kg/kWh"},
        {"figure": "sotr", "at_least": "100 kg/h", "air_flow": "1000 Nm3/h"},
        {"figure": "sour", "at_most": "20 mg/g/h"},
    ],
}


@cache
def acceptance():
    """The clean-water test as a session, with all that a client asks for."""
    point = {"method": "air", "time": "2026-03-09T07:30:00Z", "raw": 9.71, "reference": 9.853}
    zero = point | {"method": "zero", "raw": 0.04, "reference": 0.0}
    calibration = {"channel": "do1.do", "unit": "mg/L", "gain": 1.0189, "offset": -0.0408}
    session = replace(
        clean_water_recording(),
        name="session 7",
        title="Acceptance, day 1",
        setup={"site": "East works"},
        calibrations=(calibration | point | {"points": [zero, point]},),
        corrections=(
            Correction("A mark was withdrawn", "Pressed twice", point["time"], "Shift A"),
        ),
        items=lambda: chain([Mark(0, "=Cobalt dosed", "Shift C")], clean_water_recording().items()),
    )
    exclusions = [Exclusion("run", "2", "The blower tripped"), Exclusion("probe", "do4")]
    return report("clean-water", [session], tables(CLEAN, "clean") | {"report": JOB}, exclusions)


@cache
def process(m=1):
    spec = replace(SLUDGE, uptake_factor=m, initial_do_mg_l=(200.5 - 40 * m) / 20.5)
    return report("process", [simulated(spec, 1700)], tables(spec, **SLUDGE_TANK))


@cache
def offgas():
    """Three surveys, a month apart, of diffusers that lose a tenth of their KLa each month."""
    surveys = [
        simulated(
            replace(HOODED, kla_per_h=kla, initial_do_mg_l=10 - 120 / kla),
            1140,
            seed=kla,
            offgas=True,
            marks=HOOD_MARKS,
            name=f"day{day}.csv",
            day=day,
        )
        for day, kla in [(60, 16), (0, 20), (30, 18)]
    ]
    config = tables(HOODED, c_inf_20="10 mg/L") | {
        "offgas": {"delay": "20 s", "time_constant": "10 s"},
        "report": {"clean_sote": "35 %"},
    }
    return report("offgas", surveys, config)


@cache
def our():
    bottles = [simulated(BOTTLE, 1100, seed, name=f"bottle{seed}.csv") for seed in range(3)]
    return report("our", bottles, dilution="2", vss="3 g/L", blank=["1 mg/L/h"])


@cache
def alpha():
    clean = replace(SLUDGE, kla_per_h=32, c_inf_mg_l=10.3, our_mg_l_h=0, inflow_m3_h=0, script=())
    waste = replace(SLUDGE, inflow_m3_h=0, initial_do_mg_l=8)
    recordings = [simulated(clean, 700, name="clean.csv"), simulated(waste, 1700, name="waste.csv")]
    return report("alpha", recordings, tables(waste, beta=0.97))


@cache
def respirogram():
    dosed = simulated(DOSED, 4000, marks=[(395, "standard"), (2395, "sample")])
    given = {"cod_standard": "30 mg/L", "dilution": "25", "cod": "450 mg/L", "vss": "2.5 g/L"}
    return report("respirogram", [dosed], **given)


ALL = (clean_water, acceptance, process, offgas, our, alpha, respirogram)
