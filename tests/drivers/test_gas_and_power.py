"""Golden frames, marked as in test_do_probes.py."""

import pytest
from pytest import approx

from drivers.instrument import NoReply
from drivers.text.lines import LineFramer
from tests.drivers.transcript import Bench, assert_flagged, crc, exchange, frame, whole

STREAMED = "O 0213.1 T +21.0 P 1019 % 020.92 e 0000\r\n"
NO_BAROMETER = "O 0210.3 T -01.5 P - - - - - - % - - - - - - e 0000\r\n"


def luminox(line, feed=whole, **keys):
    return Bench("luminox", {"M 1\r\n": "M 01\r\n", "A\r\n": line}, feed, **keys)


def test_luminox(feed):
    values = luminox(STREAMED, feed).values()
    assert values == approx({"offgas_o2": 20.92, "cell_temperature": 21.0, "cell_pressure": 101.9})


@pytest.mark.parametrize(
    ("line", "quality", "words"),
    [
        ("E 01\r\n", "bad", "E 01"),
        ("O 0210.3\r\n", "bad", "not understood"),
        (STREAMED.replace("e 0000", "e 0004"), "bad", "0004"),
        (STREAMED.replace("020.92", "010.92"), "uncertain", "disagree"),
        (NO_BAROMETER, "bad", "sample_pressure"),
    ],
)
def test_luminox_faults(feed, line, quality, words):
    assert_flagged(luminox(line, feed).poll()["offgas_o2"], quality, words)


def test_luminox_without_a_barometer_takes_the_pressure_given():
    values = luminox(NO_BAROMETER, sample_pressure="1000 mbar").values()
    assert values == approx({"offgas_o2": 21.03, "cell_temperature": -1.5})


MRAW = "#MRAW 203456 -1965 1 24385 124072 12792 999734 40365"


@pytest.mark.parametrize("ending", ["\r", ": 49266\r"])
def test_fdo2(feed, ending):
    values = Bench("pyroscience-fdo2", {"#MRAW\r": MRAW + ending}, feed).values()
    expected = {"offgas_o2": 20.351, "cell_temperature": -1.965, "cell_pressure": 99.9734}
    assert values == approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ("#ERRO -26: 51302\r", "#ERRO -26"),
        (MRAW.replace("203456", "203455") + ": 49266\r", "CRC"),
        (MRAW.replace(" 1 ", " 2 ") + "\r", "too low"),
        (MRAW.replace(" 1 ", " 512 ") + "\r", "pressure"),
    ],
)
def test_fdo2_faults(feed, reply, words):
    reading = Bench("pyroscience-fdo2", {"#MRAW\r": reply}, feed).poll()["offgas_o2"]
    assert_flagged(reading, "bad", words)


def test_fdo2_with_a_checksum_lets_no_flipped_bit_through():
    sound = f"{MRAW}: 49266\r".encode()
    bench = Bench("pyroscience-fdo2", {"#MRAW\r": sound})
    truth = bench.values()["offgas_o2"]
    assert int.from_bytes(crc(MRAW.encode()), "little") == 49266
    for bit in range(8 * len(sound)):
        damaged = int.from_bytes(sound) ^ 1 << bit
        bench.answer({"#MRAW\r": damaged.to_bytes(len(sound))})
        assert bench.poll()["offgas_o2"].value in (None, truth)


@pytest.mark.parametrize(
    ("outputs", "reading"),
    [("%", "20.95"), ("PPT", "209.5"), ("%,PPT", "20.95,209.5"), ("%,PPT", "209.5,20.95")],
)
def test_atlas_o2_under_each_choice_of_outputs(feed, outputs, reading):
    script = {"O,?\r": f"?,O,{outputs}\r*OK\r", "R\r": f"{reading}\r*OK\r"}
    assert Bench("atlas-ezo-o2", script, feed).values() == approx({"offgas_o2": 20.95})


CO2, CO2_STATUS = "F0 03 00 00 00 02 D1 2A", "F0 03 08 00 00 02 D3 4A"
GMP = {CO2: "F0 03 04 D4 7A 43 E8 33 AB", CO2_STATUS: frame("F0 03 04 0000 0000")}


def test_gmp25x(feed):
    assert Bench("vaisala-gmp25x", GMP, feed).values() == approx({"offgas_co2": 0.046565997})
    nan = GMP | {CO2: "F0 03 04 00 00 7F C0 3A 9C"}  # constructed
    assert_flagged(Bench("vaisala-gmp25x", nan, feed).poll()["offgas_co2"], "bad", "not a number")


def test_gmp25x_reads_low_for_two_minutes_after_it_starts(feed):
    statuses = ["F0 03 04 00 00 01 00 1B 6C", GMP[CO2_STATUS]]  # constructed
    bench = Bench("vaisala-gmp25x", GMP | {CO2_STATUS: statuses}, feed)
    assert_flagged(bench.poll(0)["offgas_co2"], "bad", "not ready")
    assert_flagged(bench.poll(119)["offgas_co2"], "uncertain", "warming up")
    assert bench.values(121)


def test_hmp110(feed):  # constructed
    script = {
        "F0 03 00 00 00 04 51 28": "F0 03 08 7A E1 41 F4 00 00 41 B4 6A 9E",
        "F0 03 02 00 00 01 90 93": ["F0 03 02 00 01 04 51", frame("F0 03 02 0000")],
    }
    bench = Bench("vaisala-hmp110", script, feed)
    assert bench.values() == approx({"offgas_humidity": 30.56, "offgas_temperature": 22.5})
    assert_flagged(bench.poll()["offgas_humidity"], "bad", "error")


@pytest.mark.parametrize(
    ("profile", "request_", "reply", "kw"),
    [  # constructed
        ("eastron-sdm630", "01 04 00 34 00 02 30 05", "01 04 04 45 AB E0 00 D6 A8", 5.5),
        ("eastron-sdm120", "01 04 00 0C 00 02 B1 C8", "01 04 04 44 3B 80 00 FF 79", 0.75),
    ],
)
def test_eastron(feed, profile, request_, reply, kw):
    assert Bench(profile, {request_: reply}, feed).values() == approx({"power": kw})


def test_a_channel_can_be_added_to_a_profile(feed):
    script = {
        "01 04 00 00 00 02 71 CB": "01 04 04 43 66 33 34 1B 38",
        "01 04 00 0C 00 02 B1 C8": "01 04 04 44 3B 80 00 FF 79",
    }
    mains = {"quantity": "other", "name": "mains", "unit": "V"}
    mains |= {"table": "input", "address": 0, "type": "float32"}
    values = Bench("eastron-sdm120", script, feed, channel=[mains]).values()
    assert values == approx({"power": 0.75, "mains": 230.2})


@pytest.mark.parametrize(
    ("profile", "lines"),
    [
        ("luminox", ["M 00", "O 0210.3"]),
        ("pyroscience-fdo2", ["#MOXY 203456 17892 0", "#MOXY 203456 17892 0: 43291"]),
        ("pyroscience-fdo2", ["#VERS 8 1 357 15"]),
        ("pyroscience-firesting", ["#VERS 1 4 403 1071 2 271"]),
        ("alicat", ["A +500.00 12 SCCM", "A 12 SCCM", "A   10v20.0-R24 Jan  9 2025,15:04:07"]),
        ("atlas-ezo-o2", ["?i,O2,1.00", "?,O,%,PPT", "*OK"]),
        ("atlas-ezo-do", ["?I,D.O.,1.0", "?T,19.5", "?S,37.5,ppt", "?,P,202.65", "?CAL,2"]),
        ("atlas-ezo-do", ["?S,50000,µS", "?STATUS,P,5.038"]),
    ],
)
def test_published_replies_to_other_commands_never_pass_for_a_reading(feed, profile, lines):
    (request,) = Bench(profile).device.instrument.routine
    heard = "".join(f"{line}\r" for line in lines).encode("latin-1")
    with pytest.raises(NoReply, match="not understood"):
        exchange(LineFramer(), request, lambda _: heard, feed)


def test_a_luminox_that_ignores_the_change_of_mode_is_still_read():
    assert Bench("luminox", {"A\r\n": STREAMED}).values()["offgas_o2"] == 20.92


def test_a_streaming_luminox_gives_its_first_line_at_once():
    assert Bench("luminox", {"M 1\r\n": STREAMED}).values()["offgas_o2"] == 20.92
