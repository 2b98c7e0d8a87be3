"""The clock, the estimator's thread, the control socket and the log."""

import asyncio
import logging
import socket
import stat

import pytest

from daq.config.tank import Settings
from daq.core.commands import AddMark
from daq.core.errors import InputError
from daq.core.session import Mark, Timeline
from daq.estimator.estimator import Estimator
from daq.service import control
from daq.service.clock import Clock
from daq.service.estimator_thread import MAX_WAITING_ITEMS, EstimatorThread
from daq.service.runtime import RepeatFilter
from drivers.reading import Reading
from tests.service.daemons import DO

JUNE_2026 = 1_780_272_000.0


class World:
    steady_s, wall_s = 500.0, JUNE_2026

    def clock(self):
        return Clock(lambda: self.steady_s, lambda: self.wall_s)

    def passes(self, seconds):
        self.steady_s += seconds
        self.wall_s += seconds


@pytest.mark.parametrize("step_s", [3600, -3600, 1, -1])
def test_a_step_corrects_earlier_times_unless_it_is_only_drift(step_s):
    world = World()
    clock = world.clock()
    world.passes(10)
    world.wall_s += step_s
    assert clock.follow_step() == step_s
    world.passes(10)
    assert (clock.follow_step(), clock.elapsed_s()) == (0, 20)
    assert clock.logged.unix_s(10) == JUNE_2026 + 10
    assert clock.timeline.unix_s(10) == JUNE_2026 + 10 + (step_s if abs(step_s) > 1 else 0)
    assert clock.timeline.unix_s(20) == pytest.approx(JUNE_2026 + 20 + step_s, abs=1e-3)
    clock.start_session()
    assert (clock.elapsed_s(), clock.running_s()) == (0, 20)
    assert clock.timeline.anchors == [(0, JUNE_2026 + 20 + step_s)]


def test_being_held_up_between_the_two_clocks_is_not_a_step():
    world = World()

    def slow_wall_s():
        wall_s = world.wall_s
        world.passes(2)
        return wall_s

    assert Clock(lambda: world.steady_s, slow_wall_s).follow_step() == 0


def test_a_clock_behind_the_database_is_unset_until_someone_sets_it():
    world = World()
    clock = world.clock()
    assert clock.fault() == ""
    clock.has_passed(JUNE_2026 + 86400)
    assert "2026-06-02T00:00:00.000Z has passed" in clock.fault()
    world.wall_s += 60
    clock.follow_step()
    assert clock.fault() == ""


class Spy(Estimator):
    def __init__(self):
        super().__init__(Settings.from_snapshot({}), Timeline())
        self.batches = []

    def feed(self, items):
        self.batches.append(items)
        return super().feed(items)


async def test_an_instant_is_never_split_and_the_final_estimate_is_not_a_second_one():
    spy, published, now_s = Spy(), [], 2.0
    estimating = EstimatorThread(lambda: now_s)
    estimating.start_session(lambda earlier: spy, None, published.append)
    items = [Reading(DO, 0.0, 5.0), Reading(DO, 2.0, 5.0), Mark(2.0, "air off")]
    estimating.add(items[:2])
    await estimating.catch_up()
    estimating.add(items[2:])
    estimating.close()
    await estimating.run()
    assert spy.batches == [items[:1], items[1:]]
    assert [estimate["elapsed_s"] for estimate in published] == [0.0, 2.0]


async def test_what_the_estimator_cannot_take_is_counted():
    estimating = EstimatorThread(lambda: 0.0)
    estimating.start_session(lambda earlier: Spy(), None, print)
    for _ in range(MAX_WAITING_ITEMS // 100 + 3):
        estimating.add([Reading(DO, 0.0, 5.0)] * 100)
    assert estimating.dropped == 300
    assert "cannot keep up" in estimating.fault


async def echo(command):
    if command.text == "no":
        raise InputError("refused")
    return command.text


@pytest.mark.parametrize("name", ["a.db", "deep" * 40 + "/a.db", "long" * 40 + ".db"])
async def test_the_socket_works_at_any_length_of_path(tmp_path, name):
    database = tmp_path / name
    database.parent.mkdir(exist_ok=True)
    async with control.listen(database, lambda: {"tank": "pilot"}, echo, None):
        assert stat.S_IMODE(control.socket_path(database).stat().st_mode) == 0o660
        assert await asyncio.to_thread(control.ask_state, database) == {"tank": "pilot"}
        assert await asyncio.to_thread(control.ask, database, AddMark(text="α\nβ")) == "α\nβ"
        with pytest.raises(InputError, match="refused"):
            await asyncio.to_thread(control.ask, database, AddMark(text="no"))
    assert not control.socket_path(database).exists()
    with pytest.raises(control.NotRunning):
        control.ask_state(database)


async def test_a_bad_client_troubles_no_other(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    database = tmp_path / "a.db"
    async with control.listen(database, dict, echo, None):
        with socket.socket(socket.AF_UNIX) as idle:
            idle.connect("a.db.sock")
            for request in (b"\xff{\n", b'{"command": "open valve"}\n', b"x" * 70_000):
                reader, writer = await asyncio.open_unix_connection("a.db.sock")
                writer.write(request)
                assert (b"bad command" in await reader.read()) == request.endswith(b"\n")
                writer.close()
            assert await asyncio.to_thread(control.ask_state, database) == {}
    assert not caplog.records


async def test_a_file_in_the_sockets_place_is_left_and_the_daemon_goes_on(tmp_path, caplog):
    (tmp_path / "a.db.sock").write_text("mine")
    async with control.listen(tmp_path / "a.db", dict, echo, None):
        assert "cannot reach this daemon" in caplog.text
    assert (tmp_path / "a.db.sock").read_text() == "mine"


def test_a_repeating_line_is_left_out_of_the_log_and_counted():
    now_s = 0
    repeats = RepeatFilter(lambda: 0, lambda: now_s)

    def logged(message):
        record = logging.makeLogRecord({"msg": message})
        return repeats.filter(record) and record.getMessage()

    assert [logged("again") for _ in range(8)] == ["again"] * 5 + [False] * 3
    now_s = 600
    assert logged("again") == "again [3 earlier lines left out]"
