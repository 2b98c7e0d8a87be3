import pytest

from daq.config.file import parse_config
from daq.core.errors import InputError
from daq.core.session import Mark
from drivers.reading import Quality
from tests.recordings.samples import notes, points, read


def beside_do(folder, heading, value, **options):
    """What one more column adds to a file that has a probe."""
    text = f"t (s);DO 1 (mg/L);{heading}\n0;5.0;{value}\n1;5.1;{value}\n"
    recording = read(folder, text, **options)
    firsts = [item for item in recording.items() if item.elapsed_s == 0][1:]
    return [(item.channel.quantity, item.value) for item in firsts], notes(recording)


@pytest.mark.parametrize(
    ("heading", "value", "quantity", "expected"),
    [
        ("DO2_mg_L", 2, "do", 2),
        ("Ox 10 mg/L", 2, "do", 2),
        ("Gelöster Sauerstoff 2 [µg/l]", 500, "do", 0.5),
        ("Oxygène dissous 2 (mg·L⁻¹)", 2, "do", 2),
        ("O₂ north (µmol/L)", 250, "do", 7.99975),
        ("Water temp, °F", 68, "temperature", 20),
        ("T [F]", 68, "temperature", 20),
        ("TempC", 20, "temperature", 20),
        ("Temperature (¡ãC)", 20, "temperature", 20),
        ("Barometer mmHg", 760, "pressure", 101.325),
        ("Luftdruck (h Pa)", 1000, "pressure", 100),
        ("Air flow (NL/min)", 50, "air_flow", 3),
        ("FIT-201 Air flow (Nm3/h)", 50, "air_flow", 50),
        ("Off-gas O2 (%)", 18, "offgas_o2", 18),
        ("Exhaust CO2 (ppm)", 5000, "offgas_co2", 0.5),
        ("Blower power (W)", 500, "power", 0.5),
    ],
)
def test_a_column_is_known_by_its_words_and_unit(tmp_path, heading, value, quantity, expected):
    assert beside_do(tmp_path, heading, value) == ([(quantity, pytest.approx(expected))], "")


@pytest.mark.parametrize(
    ("heading", "value"),
    [
        ("DO setpoint (mg/L)", 2),
        ("DO2.SP [%DO]", 30),
        ("O2-Sollwert [mg/l]", 2),
        ("DO 2 raw (mg/L)", 2),
        ("DO low alarm (mg/L)", 1),
        ("DO saturation (mg/L)", 9),
        ("DO deficit (mg/L)", 4),
        ("C*-DO (mg/L)", 4),
        ("Average DO (mg/L)", 5),
        ("DO 1 smoothed (mg/L)", 5),
        ("DO corrected to 20C (mg/L)", 5),
        ("O2 out (%)", 19),
        ("Off-gas O2 depletion (%)", 1.5),
        ("DO 2 (0.1 mg/L)", 20),
        ("DO 2 (mg/L x10)", 20),
        ("Air flow (1000 scfm)", 1.2),
        ("Effluent DO (mg/L)", 2),
        ("Oxygen (%)", 20.9),
        ("Oxygen (hPa)", 210),
        ("DO 2", 2),
        ("Case temperature (°C)", 30),
        ("Temp (°C) [internal]", 30),
        ("PTemp_C (°C)", 30),
        ("Air temp (°C)", 12),
        ("Temperature", 68),
        ("Pressure (kPa)", 55),
        ("Air flow (m3/h)", 100),
        ("Air flow SP (Nm3/h)", 100),
    ],
)
def test_a_doubtful_column_is_left_out_and_named(tmp_path, heading, value):
    taken, told = beside_do(tmp_path, heading, value)
    assert taken == []
    assert f'left out column "{heading}"' in told


@pytest.mark.parametrize(
    "heading",
    [
        "TSS (mg/L)",
        "Dissolved solids (mg/L)",
        "Oxygen uptake (mg/L/h)",
        "Blower pressure (kPa)",
        "Water flow (m3/h)",
        "Fill time (s)",
    ],
)
def test_other_measurements_are_passed_over(tmp_path, heading):
    assert beside_do(tmp_path, heading, 100)[0] == []


def test_the_saturation_value_and_the_deficit_are_no_probes(tmp_path):
    text = "t (s),C (mg/L),C* (mg/L),C∞ - C (mg/L)\n0,1,9,8\n"
    assert points(read(tmp_path, text)) == {"c.do": [(0, 1)]}


def test_per_cent_of_air_saturation_may_be_abbreviated(tmp_path):
    text = "t (s),O2 (% a.s.),T (°C)\n0,50,20\n"
    assert points(read(tmp_path, text))["do.do_saturation"] == [(0, 50)]


@pytest.mark.parametrize(
    ("heading", "value"),
    [("DO 2 (mg/L)", 85), ("DO 2 (%)", 0.85), ("Off-gas O2 (%)", 0.19), ("Temp (°C)", 68)],
)
def test_values_that_belie_their_unit_get_a_note(tmp_path, heading, value):
    assert f'highest value in column "{heading}"' in beside_do(tmp_path, heading, value)[1]


def test_one_option_is_offered_for_all_probes_with_no_unit(tmp_path):
    text = "t (s),DO1,DO2\n0,1,2\n"
    with pytest.raises(InputError, match='--column "DO1,DO2=do:UNIT"'):
        read(tmp_path, text)
    assert len(points(read(tmp_path, text, columns=("DO1,DO2=do:mg/L",)))) == 2


def test_column_settles_a_unit_and_selects(tmp_path):
    flow = beside_do(tmp_path, "Air (m3/h)", 293.15, columns=("Air=air_flow:m3/h at 20 degC",))
    assert flow[0] == [("air_flow", pytest.approx(273.15))]
    text = "t (s),DO 1 (mg/L),DO 2 (mg/L)\n0,1,2\n"
    for rule in ("DO 2=do", "2=ignore"):
        assert points(read(tmp_path, text, columns=(rule,))) == {"do2.do": [(0, 2)]}
    with pytest.raises(InputError, match='no column is headed "DO 3"'):
        read(tmp_path, text, columns=("DO 3=do",))


def test_a_file_with_no_header_takes_columns_by_number(tmp_path):
    with pytest.raises(InputError, match="--column 1=time"):
        read(tmp_path, "0,1.5\n1,2.5\n")
    recording = read(tmp_path, "0,1.5\n1,2.5\n", columns=("1=time:min", "2=do:mg/L"))
    assert points(recording) == {"do.do": [(0, 1.5), (60, 2.5)]}


def test_one_probe_in_two_units_is_one_probe(tmp_path):
    text = "t (s),DO 1 (%),DO 1 (mg/L),DO 2 (%),Temp (°C)\n0,55,5,50,20\n"
    found = points(read(tmp_path, text))
    assert set(found) == {"do1.do", "do2.do_saturation", "do2.do", "water.temperature"}
    assert found["do1.do"] == [(0, 5)]
    assert found["do2.do"][0][1] == pytest.approx(9.092 / 2, abs=0.001)


def test_per_cent_uses_the_configured_temperature(tmp_path):
    config = parse_config({"tank": {"name": "a", "water": "clean", "temperature": "10 degC"}})
    found = points(read(tmp_path, "t (s),DO (% sat)\n0,100\n", config))
    assert found["do.do"][0][1] == pytest.approx(11.288, abs=0.001)


@pytest.mark.parametrize(
    "text",
    [
        ",DO (mg/L),\nTime (s),Probe 1,Probe 2\n0,1,2\n",
        "Time,DO (mg/L),\ns,1,2\n0,1,2\n",
        "Time,DO,DO\n(s),(mg/L),(mg/L)\n0,1,2\n",
        "Time (s),DO 2 (mg/L),DO 1 (mg/L)\n0,2,1\n",
        "Time (s),DO 1 (mg/L),Time (min),DO 2 (mg/L)\n0,1,0,2\n",
        "Time (s),Probe,DO (mg/L)\n0,1,1\n0,2,2\n",
        "Time (s),Tag,Value,Unit\n0,DO1,1,mg/L\n0,DO2,2,mg/L\n0,DO2_SP,3,mg/L\n0,NH4,4,mg/L\n",
        "# t[s] DO1[mg/L] DO2[mg/L]\n0 1 2\n",
        "Time (s),DO1 (mg/L),DO2_Avg (mg/L),DO mean (mg/L)\n0,1,2,1.5\n",
        "Time (s)   DO 1 (mg/L)   DO 2 (mg/L)\n   0    1.0    2.0\n",
    ],
)
def test_several_probes_stay_several_in_any_layout(tmp_path, text):
    assert points(read(tmp_path, text)) == {"do1.do": [(0, 1)], "do2.do": [(0, 2)]}


def test_each_block_is_read_under_its_own_header(tmp_path):
    text = "t (s),DO (mg/L),pH\n0,1,7\npH,t (s),DO (mg/L)\n7,1,2\nt (s),pH,ORP\n2,7,8\n"
    recording = read(tmp_path, text)
    assert points(recording) == {"do.do": [(0, 1), (1, 2)]}
    assert "under the header on line 5" in notes(recording)


def test_missing_values_are_bad_readings_and_never_numbers(tmp_path):
    rows = ["0,n/a,", "1,-9999,", "2,0.0,Error", "3,,", "4,2.0,Suspect", "5,about 3,"]
    recording = read(tmp_path, "\n".join(["t (s),DO (mg/L),Status", *rows]))
    assert points(recording)["do.do"] == [(0, None), (1, None), (2, None), (4, 2), (5, None)]
    assert list(recording.items())[3].quality is Quality.UNCERTAIN
    assert all(word in notes(recording) for word in ('"n/a" on line 2', "-9999", "marks as bad"))


def test_remarks_become_marks(tmp_path):
    text = "t (s),DO (mg/L),Comment\n0,1,\n1,2,air off\n2,3,air off\n3,,air on\n"
    marks = [item for item in read(tmp_path, text).items() if isinstance(item, Mark)]
    assert marks == [Mark(1, "air off"), Mark(3, "air on")]


@pytest.mark.parametrize(
    ("do", "flow", "expected"),
    [
        ("1,250", "1.250", 1250),
        ("1.250", "1,250", 1250),
        ("1,250", "1,250", 1.25),
        ("1,25", "1 250,5", 1250.5),
    ],
)
def test_thousands_are_told_from_decimals_by_the_rest_of_the_file(tmp_path, do, flow, expected):
    found = points(read(tmp_path, f"t (s)\tDO (mg/L)\tAir flow (Nm3/h)\n0\t{do}\t{flow}\n"))
    assert found == {"do.do": [(0, 1.25)], "air.air_flow": [(0, expected)]}


def test_thousands_that_nothing_settles_are_refused(tmp_path):
    text = "t (s)\tDO (mg/L)\n1,250\t5\n"
    with pytest.raises(InputError, match="--decimal"):
        read(tmp_path, text)
    assert points(read(tmp_path, text, decimal="point")) == {"do.do": [(1250, 5)]}
