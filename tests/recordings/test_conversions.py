"""Values that mean something only with the conditions that they are referred to."""

import pytest
from pytest import approx

from daq.config.file import load_config
from daq.core.errors import InputError
from daq.recordings.options import FileOptions
from daq.recordings.source import open_source
from daq.store.importing import import_recording
from tests.recordings.samples import advice, inspected, notes, points, probes, read, table

# Benson and Krause, at 20 degC: 9.092 mg/L at 1 atm. The vapour pressure is 2.338 kPa.
CS_MG_L = 9.092
CS_85_KPA_MG_L = CS_MG_L * (85 - 2.338) / (101.325 - 2.338)


def first_values(recording):
    return {name.split(".")[1]: found[0][1] for name, found in points(recording).items()}


@pytest.mark.parametrize(
    ("heading", "unit", "cs_mg_l"),
    [
        ("ODO % sat", None, CS_MG_L),
        ("DO (% at sea level)", None, CS_MG_L),
        ("ODO % local", None, CS_85_KPA_MG_L),
        ("DO (%)", None, CS_85_KPA_MG_L),
        ("DO (%)", "% at 1 atm", CS_MG_L),
        ("ODO % sat", "% local", CS_85_KPA_MG_L),
    ],
)
def test_per_cent_at_sea_level_is_not_corrected_for_pressure(tmp_path, heading, unit, cs_mg_l):
    text = table(["t (s)", heading, "Temp (°C)", "Baro (kPa)"], [0, 50, 20, 85])
    recording = read(tmp_path, text, columns=(f"2=do:{unit}",) if unit else ())
    assert first_values(recording)["do"] == approx(cs_mg_l / 2, abs=0.002)
    assert bool(advice(notes(recording))) == (unit is None and "local" not in heading)


def test_both_kinds_of_per_cent_are_one_probe(tmp_path):
    text = table("t (s),ODO % sat,ODO % local,Temp (°C),Baro (kPa)", [0, 41.75, 50, 20, 85])
    [[(_, do)]] = probes(read(tmp_path, text)).values()
    assert do == approx(CS_85_KPA_MG_L / 2, abs=0.002)


def air_log(pressure_heading, pressure):
    headings = ["t (s)", "DO (mg/L)", "Air flow (m3/h)", pressure_heading, "Air temp (°C)"]
    return table([*headings, "Baro (kPa)"], [0, 2, 100, pressure, 40, 95])


@pytest.mark.parametrize(
    ("heading", "pressure"), [("Line pressure (kPa)", 150), ("Header pressure (barg)", 0.55)]
)
def test_an_actual_air_flow_is_brought_to_normal_by_the_advice(tmp_path, heading, pressure):
    text = air_log(heading, pressure)
    unstated = read(tmp_path, text)
    assert "air_flow" not in first_values(unstated)
    standard, at_line = advice(notes(unstated))
    assert standard.endswith("at 20 degC and 1 atm")
    nm3_h = approx(100 * 150 / 101.325 * 273.15 / 313.15, rel=1e-6)
    for option in (at_line, "3=air_flow:m3/h at 40 degC and 150 kPa"):
        assert first_values(read(tmp_path, text, columns=(option,)))["air_flow"] == nm3_h


def test_a_gauge_pressure_is_not_taken_for_an_absolute_one(tmp_path):
    with pytest.raises(InputError, match="too low for an absolute pressure"):
        read(tmp_path, air_log("Line pressure (kPa)", 55), columns=("3=air_flow:m3/h at line",))


def test_the_off_gas_has_a_humidity_and_a_temperature_of_its_own(tmp_path):
    header = "t (s),DO (mg/L),Off-gas RH (%),Off-gas temp (°C),Temp (°C),Room humidity (%)"
    text = table(header, [0, 2, 90, 32, 25, 40])
    expected = {"do": 2, "offgas_humidity": 90, "offgas_temperature": 32, "temperature": 25}
    assert first_values(read(tmp_path, text)) == expected
    assert [left["column"] for left in inspected(tmp_path, text)["left_out"]] == [
        "Room humidity (%)"
    ]


def test_stored_per_cent_is_converted_again_under_the_current_config(tmp_path):
    tank = '[storage]\npath = "log.db"\n[tank]\nname = "t"\nwater = "clean"\n'
    (old := tmp_path / "old.toml").write_text(tank)
    (new := tmp_path / "new.toml").write_text(tank + 'pressure = "85 kPa"\n')
    header = "t (s),DO 1 (%),DO 2 (mg/L),Temp (°C)"
    (log := tmp_path / "log.csv").write_text(table(header, [0, 50, 3, 20], [9, 50, 3, 20]))
    config = load_config(old)
    recording = open_source(str(log), config)
    import_recording(config.storage, recording, name=None, snapshot=config.snapshot)

    def do_mg_l(**options):
        found = probes(open_source("last", load_config(new), FileOptions(**options)))
        return [do for name in ("do1.do", "do2.do") for _, do in found[name]]

    assert do_mg_l() == approx([CS_MG_L / 2] * 2 + [3, 3], abs=0.002)
    assert do_mg_l(current_config=True) == approx([CS_85_KPA_MG_L / 2] * 2 + [3, 3], abs=0.002)
