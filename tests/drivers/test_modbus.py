"""The generic profile, and finding replies among other bytes."""

import math
import struct
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from drivers.catalog import CODED
from drivers.instrument import DeviceError, NoReply, Refusal
from drivers.modbus.frames import RtuFramer, TcpFramer, read_request, write_request
from drivers.modbus.registers import Span, decoder, plan
from drivers.plausibility import Watch
from drivers.reading import Channel, Quantity
from drivers.text.lines import Ask, LineFramer
from tests.drivers.transcript import Bench, assert_flagged, crc, exchange, frame

DO = {"quantity": "do", "address": 0, "type": "float32", "unit": "mg/L"}
FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f"}


def other(address, **keys):
    return {"quantity": "other", "name": f"r{address}", "address": address, "type": "uint16"} | keys


def one_float(data, **keys):
    return Bench(
        "modbus", {frame("01 03 0000 0002"): frame("01 03 04" + data)}, channel=[DO | keys]
    )


@pytest.mark.parametrize(
    ("order", "reply"),
    [("CDAB", "02 03 04 51 EC 41 04 29 A9"), ("ABCD", "02 03 04 41 04 51 EC A0 D3")],
)
def test_the_recipe_for_a_hach_controller(feed, order, reply):
    script = {"02 03 00 00 00 02 C4 38": [reply, "02 83 02 30 F1"]}
    bench = Bench("modbus", script, feed, unit_id=2, channel=[DO | {"order": order}])
    assert bench.values() == approx({"do": 8.27})
    assert_flagged(bench.poll()["do"], "bad", "no such register")


def test_scaled_integers_of_a_hach_ldo_aqs(feed):
    script = {"F7 03 00 00 00 02 D0 9D": "F7 03 04 1F 92 0A 51 0D 59"}
    warmth = {"quantity": "temperature", "address": 1, "type": "uint16", "unit": "degC"}
    channels = [DO | {"type": "int16", "scale": 0.001}, warmth | {"scale": 0.01}]
    values = Bench("modbus", script, feed, unit_id=247, channel=channels).values()
    assert values == approx({"do": 8.082, "temperature": 26.41})


def device_in_the_manual(after):
    page = (Path(__file__).parents[2] / "docs/maintainers/adding-an-instrument.md").read_text()
    return tomllib.loads(page.split(after)[1].split("```toml")[1].split("```")[0])["device"][0]


def test_the_manuals_config_for_a_hach(feed):
    script = {"02 03 00 00 00 02 C4 38": frame("02 03 04 51EC 4104")}
    script |= {frame("02 03 0004 0002"): frame("02 03 04 0000 41A0")}
    bench = Bench(script=script, feed=feed, **device_in_the_manual("**Hach sc**"))
    assert bench.values() == approx({"do": 8.27, "temperature": 20})


def test_the_manuals_config_for_a_liquiline(feed):
    replies = ["F7 04 06 41 04 51 EC 00 00 60 EF"]
    replies += [frame(f"F7 04 06 410451EC 000{status}") for status in (1, 2, 3)]
    script = {"F7 04 00 00 00 03 A4 9D": replies}
    script |= {frame("F7 04 0004 0003"): frame("F7 04 06 41A00000 0000")}
    bench = Bench(script=script, feed=feed, **device_in_the_manual("**Liquiline CM44x**"))
    assert bench.values() == approx({"do": 8.27, "temperature": 20})
    assert [bench.poll()["do"].quality for _ in range(3)] == ["uncertain", "bad", "bad"]


@pytest.mark.parametrize(
    ("request_", "reply", "data"),
    [
        ("01 03 08 27 00 02 76 60", "01 03 04 00 F0 00 80 FB A0", "00F00080"),
        ("01 03 07 00 00 02 C5 7F", "01 03 04 02 00 05 07 B9 19", "02000507"),
        ("01 03 11 00 00 04 41 35", "01 03 08 00 00 80 3F 00 00 00 00 9E 12", "0000803F00000000"),
        ("01 03 25 00 00 00 4E C6", "01 03 00 20 F0", ""),
        ("FF 03 30 00 00 01 9E D4", "FF 03 02 03 00 91 60", "0300"),
        (
            "03 03 09 00 00 07 06 76",
            "03 03 0E 29 59 4C 32 39 31 37 30 35 30 32 30 39 00 FC 64",
            b")YL2917050209\0".hex(),
        ),
        (
            "01 03 09 00 00 07 07 94",
            "01 03 0E 00 59 4C 30 31 31 34 30 31 30 30 32 32 00 19 66",
            b"\0YL0114010022\0".hex(),
        ),
    ],
)
def test_published_frames_that_no_poll_needs(feed, request_, reply, data):
    unit, _, address, count = struct.unpack(">BBHH", bytes.fromhex(request_)[:6])
    script = {bytes.fromhex(request_): bytes.fromhex(reply)}
    request = read_request(unit, "holding", address, count)
    assert exchange(RtuFramer(), request, script.get, feed) == bytes.fromhex(data)


@pytest.mark.parametrize(
    ("request_", "reply", "register", "type_", "order", "value"),
    [
        (
            "01030025000855C7",
            "010310410451EC0014007500000000000000303470",
            0,
            "float32",
            "ABCD",
            8.27,
        ),
        ("01030025000855C7", "0103100000000000140075000700000000003089EF", 4, "uint16", "ABCD", 7),
        ("0103002500059402", "01030A410451EC000000750014BD8C", 4, "uint16", "ABCD", 20),
        ("0103232800038E47", "0103060023000ADE995D7A", 1, "uint32", "ABCD", 712345),
        (
            "0103051F00087506",
            "01031030323637" + "00" * 12 + "3ED9",
            0,
            "uint32",
            "BADC",
            0x32303736,
        ),
        ("010326000006CE80", "01030C6666A241713D6A3FEC510441F0FF", 4, "float32", "DCBA", 8.27),
        ("0A0300A40001C492", "0A030201F41D92", 0, "uint16", "ABCD", 500),
        ("01031022000120C0", "010302279563DB", 0, "uint16", "ABCD", 10133),
        ("0104000C0002B1C8", "010404FFFFFFFFFA10", 0, "float32", "ABCD", math.nan),
        ("010404BA0002511E", "010404FFFFFFFFFA10", 0, "float32", "ABCD", math.nan),
        ("010404B00002711C", "01040400000010FA48", 0, "uint32", "ABCD", 0x10),
        ("010300C8000105F4", "010302004CB9B1", 0, "uint16", "ABCD", 0x4C),
        ("010300D200012433", "0103024117C81A", 0, "uint16", "ABCD", 0x4117),
        ("010300000001840A", "0103028000D984", 0, "uint16", "ABCD", 0x8000),
    ],
)
def test_constructed_frames_that_no_poll_needs(
    feed, request_, reply, register, type_, order, value
):
    unit, function, address, count = struct.unpack(">BBHH", bytes.fromhex(request_)[:6])
    request = read_request(unit, {3: "holding", 4: "input"}[function], address, count)
    data = exchange(RtuFramer(), request, {bytes.fromhex(request_): bytes.fromhex(reply)}.get, feed)
    assert decoder(type_, order)(data, 2 * register) == approx(value, nan_ok=True)


def test_a_refused_write(feed):
    refusal = bytes.fromhex("01 90 01 8D C0")
    with pytest.raises(Refusal, match="exception 1"):
        exchange(RtuFramer(), write_request(1, 1, 7), lambda _: refusal, feed)


@given(st.sampled_from(list(FORMATS)), st.sampled_from(["ABCD", "CDAB", "BADC", "DCBA"]), st.data())
def test_every_type_in_every_order(type_, order, data):
    size = struct.calcsize(FORMATS[type_])
    raw = data.draw(st.binary(min_size=size, max_size=size))
    wire = bytes(raw["ABCD".index(letter)] for letter in order if letter in "ABCD"[:size])
    (expected,) = struct.unpack(">" + FORMATS[type_], raw)
    assert decoder(type_, order)(b"xx" + wire, 2) == approx(expected, rel=0, abs=0, nan_ok=True)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ("7FA00000", {}, "not a number"),
        ("7F800000", {"quantity": "other"}, "not a number"),
        ("00004104", {}, "byte order"),
        ("51EC4104", {}, "plausible"),
        ("410451EC", {"plausible": [0, 8]}, "plausible 0 to 8"),
        ("411FD70A", {"sentinel": 9.99}, "failed"),
    ],
)
def test_values_that_are_not_measurements(data, keys, words):
    (reading,) = one_float(data, **keys).poll().values()
    assert_flagged(reading, "bad", words)


@pytest.mark.parametrize(
    ("data", "keys", "expected"),
    [
        ("BD4CCCCD", {}, {"do": -0.05}),  # noise about zero is real
        ("42B70000", {"unit": "%"}, {"do_saturation": 91.5}),
        ("410451EC", {"unit": "ppm"}, {"do": 8.27}),
        ("42880000", {"quantity": "temperature", "unit": "°F"}, {"temperature": 20}),
        ("41200000", {"scale": 0.5, "offset": -1}, {"do": 4}),
        ("41200000", {"quantity": "other", "unit": "rpm"}, {"other": 10}),
    ],
)
def test_units_scale_and_offset(data, keys, expected):
    assert one_float(data, **keys).values() == approx(expected)


def test_adjacent_channels_share_a_request_but_no_gap_is_read():
    channels = [*map(other, (2, 0, 1, 4, *range(200, 330))), other(3, table="input")]
    requests = Bench("modbus", channel=channels).device.instrument.routine
    reads = [struct.unpack(">BHH", request.pdu) for request in requests]
    assert reads == [(3, 0, 3), (3, 4, 1), (3, 200, 125), (3, 325, 5), (4, 3, 1)]


@given(st.lists(st.builds(Span, st.just("holding"), st.integers(0, 300), st.integers(1, 4))))
def test_a_plan_reads_all_that_is_wanted_and_nothing_else(wanted):
    reads = plan(wanted, [])
    assert all(any(read.holds(span) for read in reads) for span in wanted)
    assert {n for read in reads for n in range(read.address, read.end)} == {
        n for span in wanted for n in range(span.address, span.end)
    }


def test_one_wrong_address_spoils_only_its_own_channel():
    script = {
        frame("01 03 0000 0002"): frame("01 83 02"),
        frame("01 03 0000 0001"): frame("01 03 02 0007"),
        frame("01 03 0001 0001"): frame("01 83 02"),
    }
    readings = Bench("modbus", script, channel=[other(0), other(1)]).poll()
    assert readings["r0"].value == 7
    assert_flagged(readings["r1"], "bad", "no such register")


@pytest.mark.parametrize(
    ("values", "last"),
    [
        ([8 + n % 7 / 100 for n in range(20)], "uncertain"),
        ([8 + n % 2 / 100 for n in range(20)], "good"),  # flickering in its last digit
        ([8], "good"),
        ([n / 100 for n in range(20, -1, -1)], "good"),  # cut off at zero
    ],
)
def test_a_value_is_frozen_only_if_it_used_to_move(values, last):
    bench, qualities = one_float("00000000"), []
    for now_s, value in enumerate(values + values[-1:] * 30):
        reply = frame("01 03 04" + struct.pack(">f", value).hex())
        bench.answer({frame("01 03 0000 0002"): reply})
        qualities.append(bench.poll(now_s)["do"].quality)
    assert (set(qualities[:30]), qualities[-1]) == ({"good"}, last)


@pytest.mark.parametrize(
    ("values", "is_frozen"),
    [([7.5 - 0.5**n for n in range(12)], False), ([7.5 + n % 5 / 100 for n in range(20)], True)],
)
def test_a_blower_that_has_run_up_to_its_setting_is_not_frozen(values, is_frozen):
    watch = Watch(Channel.of("blower", Quantity.POWER))
    verdicts = [watch.is_frozen(kw, now_s) for now_s, kw in enumerate(values + values[-1:] * 60)]
    assert verdicts[-1] == is_frozen


READ = read_request(1, "holding", 0, 2)
REPLY = frame("01 03 04 410451EC")


@given(st.binary(max_size=30), st.binary(max_size=30), st.integers(1, 9))
def test_a_reply_is_found_among_any_bytes_in_any_pieces(before, after, size):
    def in_pieces(sent, reply):
        stream = before + frame("02 03 04 00000000") + sent + reply + after
        return [stream[start : start + size] for start in range(0, len(stream), size)]

    assert exchange(RtuFramer(), READ, lambda _: REPLY, in_pieces) == REPLY[3:7]


def test_no_flipped_bit_gets_through():
    for bit in range(8 * len(REPLY)):
        damaged = (int.from_bytes(REPLY) ^ 1 << bit).to_bytes(len(REPLY))
        with pytest.raises(DeviceError):
            exchange(RtuFramer(), READ, {READ.rtu_frame: damaged}.get)


def test_an_echo_is_never_a_reply():
    """Some echoes begin with a sound reply, and others make one with a stray zero."""
    requests = [read_request(u, "holding", a, 1) for u in range(1, 9) for a in range(512, 768)]
    assert any(crc(each.rtu_frame[:5]) == each.rtu_frame[5:7] for each in requests)
    for request in [*requests, read_request(1, "input", 0x04B0, 2)]:
        with pytest.raises(NoReply):
            exchange(RtuFramer(), request, lambda sent: sent + b"\0", lambda _, e: [e[:7], e[7:]])


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (b"", "no reply"),
        (b"\xfe\x80\x00", "baud"),
        (REPLY[:-1] + b"\0", "bad CRC"),
        (REPLY[:6], "cut short"),
        (frame("02 03 04 410451EC"), "another unit"),
        (frame("01 03 02 4104"), "does not fit"),
        (frame("01 83 0B"), "gateway"),
    ],
)
def test_a_failure_names_its_likely_cause(reply, words):
    with pytest.raises(DeviceError, match=words):
        exchange(RtuFramer(), READ, lambda _: reply)


def test_tcp_takes_only_the_reply_to_its_own_transaction(feed):
    def replies(sent):
        late = bytes.fromhex("0000 0000 0007 01 03 04 00000000")
        return late + sent[:2] + bytes.fromhex("0000 0007 01 03 04 410451EC")

    framer = TcpFramer()
    assert exchange(framer, READ, replies, feed) == REPLY[3:7]
    with pytest.raises(Refusal, match="busy"):
        exchange(framer, READ, lambda sent: sent[:2] + bytes.fromhex("0000 0003 01 83 06"), feed)
    with pytest.raises(NoReply, match="does not fit"):
        exchange(framer, READ, lambda sent: sent[:2] + bytes.fromhex("0000 0005 01 03 02 4104"))
    with pytest.raises(NoReply, match="unit 7"):
        exchange(framer, READ, lambda sent: sent[:2] + bytes.fromhex("0000 0007 07 03 04 410451EC"))


@pytest.mark.parametrize("earlier", [b"8.", b"x" * 5000])
def test_the_end_of_a_line_that_began_earlier_is_not_a_reply(earlier):
    framer = LineFramer()
    framer.begin(Ask(command="R", reply=r"^[\d.]+$"), earlier)
    assert framer.feed(b"27\r") is None
    assert framer.feed(b"8.28\r").match[0] == "8.28"


@given(st.lists(st.binary(max_size=40), max_size=5))
def test_rubbish_raises_nothing_but_a_device_error(pieces):
    greetings = [model.greeting for model in CODED.values() if model.protocol == "text"]
    cases = [(RtuFramer(), READ), (TcpFramer(), READ), *((LineFramer(), g) for g in greetings)]
    for framer, request in cases:
        with suppress(DeviceError):
            reply = exchange(framer, request, lambda _: b"?", lambda *_: pieces)
            pytest.fail(f"{pieces} passed for {reply}")


@pytest.mark.parametrize("reply", [b"", frame("01 83 02")])
def test_a_register_that_is_ignored_or_refused_is_named_and_spoils_no_other(reply):
    power = {"quantity": "power", "address": 300, "type": "uint16", "unit": "W"}
    script = {frame("01 03 00 00 00 02"): frame("01 03 04 41 04 00 00")}
    bench = Bench("modbus", script | {frame("01 03 01 2C 00 01"): reply}, channel=[DO, power])
    readings = bench.poll()
    assert (readings["do"].value, readings["do"].quality) == (8.25, "good")
    assert_flagged(readings["power"], "bad", "holding register 300")


@pytest.mark.parametrize(
    ("unit", "per_cent"), [("%air", 8.25), ("% air sat.", 8.25), ("% O2", 825 / 20.95)]
)
def test_per_cent_is_understood_as_manuals_write_it(unit, per_cent):
    script = {frame("01 03 00 00 00 02"): frame("01 03 04 41 04 00 00")}
    values = Bench("modbus", script, channel=[DO | {"unit": unit}]).values()
    assert values == approx({"do_saturation": per_cent})
