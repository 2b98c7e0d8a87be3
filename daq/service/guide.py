"""Runs the guided test: shows the state machine the tank, and carries out what it asks for."""

import asyncio
import json
import logging
import zlib
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from statistics import linear_regression

from pydantic import ValidationError

from daq.config.file import Config
from daq.config.tank import TankConfig
from daq.core.commands import (
    FillSheet,
    Mistakes,
    Perform,
    Press,
    SetUp,
    StartSession,
    Unconfirmed,
)
from daq.core.errors import InputError, OxydaqError
from daq.core.notes import code_of
from daq.core.session import Json
from daq.corrections.records import CorrectionRecord, in_force, moment
from daq.guide import machine
from daq.guide.machine import GuidedTest, GuideStep, Move, Situation
from daq.guide.prompts import prompt, question
from daq.guide.setup import amended, checked, question_far_values, stored, with_sheet
from daq.operations.past_tests import past_test, with_corrections
from daq.service.live_source import CARRIED, ReadingSource
from daq.service.pipeline import Pipeline
from daq.store.log import SETUP
from drivers.reading import Quantity

_STATE_KEY = "guided_test"
_ROUND_S = 0.25
_TREND_S = (8.0, 60.0)  # the shortest and longest stretch that a trend is taken over
_FLAT_MG_L_PER_MIN, _FLAT_FOR_S = 0.02, 50.0
_ITSELF = "oxydaq"  # the author of what the test does with no button pressed

log = logging.getLogger(__name__)


class Guide:
    """Its caller holds `lock` for a request, as does each round."""

    def __init__(
        self, config: Config, source: ReadingSource, pipeline: Pipeline, do: Perform
    ) -> None:
        self.test: GuidedTest | None = None
        self.lock = asyncio.Lock()
        self.on_begin: Callable[[], None] = lambda: None
        self._config, self._source, self._pipeline, self._do = config, source, pipeline, do
        self._settings, self._limits = config.settings, config.report
        self._recent: dict[Quantity, deque[tuple[float, float]]] = {
            quantity: deque(maxlen=1000) for quantity in (Quantity.DO, Quantity.OFFGAS_O2)
        }
        self._first_session = 0  # of this run of the daemon
        self._corrections: Counter[int] = Counter()  # made in it by people, by session
        self._trouble = ""
        if kept := pipeline.writer.state(_STATE_KEY):
            try:
                test = GuidedTest.model_validate(kept)
                self._settings, self._limits = checked(config.snapshot, test.setup)
                self.test = test
            except (ValidationError, InputError) as error:
                log.warning("the guided test cannot go on under this config: %s", error)

    @property
    def tank(self) -> TankConfig:
        """With the set-up's values, from when a test is set up until it is over."""
        is_current = self.test and self.test.step is not GuideStep.OVER
        return self._settings.tank if is_current else self._config.tank

    @property
    def is_do_flat(self) -> bool:
        """Never said of probes that are polled too seldom to tell."""
        trend = self._trend_per_min(Quantity.DO, _FLAT_FOR_S)
        probes = (each.device for each in self._source.channels if each.quantity is Quantity.DO)
        is_seen = all(self._source.stale_after_s.get(each, 0.0) < _FLAT_FOR_S for each in probes)
        return is_seen and trend is not None and abs(trend) < _FLAT_MG_L_PER_MIN

    def first_session(self) -> None:
        """The test's own, if the daemon was stopped during one."""
        if self.test and self.test.sessions:
            with suppress(OxydaqError):  # logging must start, whatever state the database is in
                self.test = with_corrections(self._pipeline.writer.path, self.test)
        if self.test and self.test.is_running:
            self._open_session(self.test)
        else:
            self._source.start_session(self._pipeline, "")
        self._first_session = self._pipeline.session_id

    async def find(self, session: int | None) -> GuidedTest | None:
        """The test of a session, or else the current one."""
        if session is None or (self.test and session in self.test.sessions):
            return self.test
        await asyncio.to_thread(self._pipeline.writer.flush)
        return await asyncio.to_thread(past_test, self._pipeline.writer.path, session)

    def state(self, test: GuidedTest | None) -> Json | None:
        if not test:
            return None
        is_current = not test.is_running or self._pipeline.session_id in test.sessions
        return {
            "setup": test.setup.model_dump(include={"kind", "name", "runs", "tank", "report"}),
            **test.model_dump(include={"step", "revision", "edition", "sessions", "changes"}),
            "counted": test.counted,
            "has_results": test.has_results,
            "attempts": [
                each.model_dump()
                | {"counts": each.counts, "number": test.number(n), "is_closed": test.is_closed(n)}
                for n, each in enumerate(test.attempts)
            ],
            "left_out": [[a.position, a.left_out] for a in test.attempts if a.left_out],
            "session": next(iter(test.sessions), None),
            "results_key": self._results_key(test),
            "trouble": self._trouble,
            "prompt": prompt(test, self._situation()) if is_current else None,
        }

    async def run(self) -> None:
        while True:
            await self.look()
            await asyncio.sleep(_ROUND_S)

    async def look(self) -> None:
        async with self.lock:
            try:
                await self._observe()
                self._trouble = ""
            except OxydaqError as error:  # such as a full disk. The next round tries again
                self._trouble = str(error)

    async def set_up(self, setup: SetUp) -> str:
        test = await self.find(setup.session)
        if setup.is_new and test and test.step is GuideStep.OVER:
            test = None
        _refuse_outdated(test, -1 if setup.is_new else setup.edition)
        snapshot, before = self._config.snapshot, self._settings
        settings, limits = checked(snapshot, setup)
        if test and test.sessions:
            self._refuse_new_solubility(test.setup, setup)
        if setup.ask:
            earlier = snapshot.get("tank", {}) | (test.setup.tank if test else {})
            question_far_values(earlier, setup.tank)
        if not (test and test.sessions):
            self._settings, self._limits = settings, limits
            last = self.test or GuidedTest(setup=setup)
            revision = last.revision + (test is None)  # an edit spoils no other tablet's Begin
            self._keep(GuidedTest(setup=setup, revision=revision, edition=last.edition + 1))
            return self._logged(f'set up the test "{setup.name}"', setup.by)
        changed = amended(test, setup, self._when())
        if test is self.test:
            self._settings, self._limits = settings, limits
        self._replace(test, changed)
        if test.is_running and settings != before:
            self._pipeline.estimate_again()
        return self._logged(f'changed the set-up of "{setup.name}", for the whole test', setup.by)

    async def fill_sheet(self, asked: FillSheet) -> str:
        if not (test := await self.find(asked.session)):
            raise InputError("no test is set up")
        _refuse_outdated(test, asked.edition)
        tank = self._config.snapshot.get("tank", {}) | test.setup.tank
        self._replace(test, with_sheet(test, asked, tank, self._when()))
        run = f'run {test.number(asked.attempt)} of "{test.setup.name}"'
        return self._logged(f"saved the run sheet for {run}", asked.by)

    async def press(self, pressed: Press) -> str:
        await self._observe()
        if not (test := self.test):
            raise InputError("no test is set up")
        if test.step is GuideStep.OVER and pressed.button == "close":
            self._keep(None)
            return "put the test away; it is under Guided tests, at the foot of the page"
        now = self._situation()
        move = machine.press(test, pressed, now)
        if pressed.ask and (asked := question(test, pressed.button, now)):
            raise Unconfirmed(asked)
        await self._make(move, pressed.by)
        await self._observe()
        if test.step is GuideStep.PREPARE and pressed.button == "finish":
            self._keep(None)
            return "put the test away"
        return ""  # the next step is the answer

    def follow(self, session: int, records: Sequence[CorrectionRecord]) -> None:
        self._corrections[session] += 1
        if self.test and session in self.test.sessions:
            self._keep(machine.follow(self.test, session, in_force(records)))

    def _results_key(self, test: GuidedTest) -> str:
        """It changes whenever the report would. A survey's does with its closing reference air."""
        kept = stored(test)
        counted = [(each.session, each.from_s) for each in test.attempts if each.counts]
        is_closed = test.is_survey and test.step in (GuideStep.COMPLETE, GuideStep.OVER)
        corrections = sum(self._corrections[session] for session in test.sessions)
        basis = json.dumps([kept["tank"], kept["report"], counted, is_closed, corrections])
        return f"{self._first_session}:{test.sessions[:1]}:{zlib.crc32(basis.encode())}"

    async def _observe(self) -> None:
        for quantity, recent in self._recent.items():
            if values := self._values(quantity):
                recent.append((self._source.clock.running_s(), min(values)))
        if not (self.test and self.test.is_running):
            return
        now = self._situation()
        if not self._pipeline.setup:  # someone has ended its session, or started another
            await self._make(machine.abandon(self.test, now, "The session was ended"))
        else:
            await self._make(machine.observe(self.test, now))

    async def _make(self, move: Move, by: str = _ITSELF) -> None:
        """If a request fails, the test stays where it was."""
        if move.test == self.test:
            return
        for request in move.requests:
            if isinstance(request, StartSession):
                self._open_session(move.test)
                continue
            try:
                await self._do(request.model_copy(update={"by": by}))
            except InputError as error:  # as when it was done by hand, or its session is gone
                log.warning("guided test: %s", error)
        for recent in self._recent.values():
            recent.clear()
        self._keep(move.test)

    def _open_session(self, test: GuidedTest) -> None:
        self._pipeline.setup = stored(test)
        self._source.start_session(self._pipeline, test.setup.name)
        self.on_begin()

    def _replace(self, test: GuidedTest, changed: GuidedTest) -> None:
        if test is self.test:
            self._keep(changed)
        else:
            self._store(changed)

    def _keep(self, test: GuidedTest | None) -> None:
        pipeline, before, self.test = self._pipeline, self.test, test
        pipeline.writer.set_state(_STATE_KEY, test and test.model_dump(mode="json"))
        if test and before and test.sessions and stored(test) != stored(before):
            pipeline.setup = stored(test) if pipeline.setup else {}
            self._store(test)
        pipeline.writer.flush(timeout_s=0)

    def _store(self, test: GuidedTest) -> None:
        """In the open session, even if that came after the test."""
        now_s = self._source.clock.elapsed_s()
        self._pipeline.writer.add_event(now_s, SETUP, test.setup.name, stored(test))

    def _logged(self, done: str, by: str) -> str:
        self._pipeline.log_action(done, by)
        return done

    def _when(self) -> str:
        return moment(self._source.clock.elapsed_s(), self._source.clock.timeline)

    def _refuse_new_solubility(self, old: SetUp, new: SetUp) -> None:
        per_cents = sorted(self._source.per_cent_only)
        for key in ("pressure", "temperature"):
            if per_cents and old.tank.get(key) != new.tank.get(key):
                text = (
                    f"{per_cents[0]} reads per cent, and its mg/L was stored with the earlier "
                    f"{key}; put the new one on each run's sheet"
                )
                raise Mistakes(f"{key}: {text}", {f"tank.{key}": text})

    def _situation(self) -> Situation:
        pipeline, source = self._pipeline, self._source
        left_out = pipeline.left_out()

        by_eye = [c for c in source.channels if c.device not in source.stale_after_s]
        entered_s = {
            c.device: each.elapsed_s if each and code_of(each.reason) != CARRIED else None
            for c in by_eye
            for each in [pipeline.latest.get(c)]
        }
        return Situation(
            session=pipeline.session_id,
            elapsed_s=source.clock.elapsed_s(),
            settings=self._settings,
            limits=self._limits,
            estimate=pipeline.estimate,
            last_run=pipeline.last_run,
            do_mg_l=self._values(Quantity.DO),
            do_per_min=self._trend_per_min(Quantity.DO),
            is_do_flat=self.is_do_flat,
            o2_pct_per_min=self._trend_per_min(Quantity.OFFGAS_O2),
            corrections=in_force(pipeline.corrections),
            entered_s=entered_s,
            polled={c.quantity for c in source.channels if c not in by_eye},
            calibrated_s={
                c.device: at_s for c, at_s in pipeline.calibrated_s.items() if c.id not in left_out
            },
        )

    def _values(self, quantity: Quantity) -> list[float]:
        """What each channel reads now, unless it is stale or someone has left it out."""
        now_s, stale_after_s = self._source.clock.elapsed_s(), self._source.stale_after_s
        left_out = self._pipeline.left_out()
        return [
            reading.value
            for channel, reading in self._pipeline.latest.items()
            if channel.quantity is quantity and channel.id not in left_out
            if reading.value is not None
            and now_s - reading.elapsed_s <= stale_after_s.get(channel.device, 0.0)
        ]

    def _trend_per_min(self, quantity: Quantity, least_s: float = _TREND_S[0]) -> float | None:
        from_s = self._source.clock.running_s() - _TREND_S[1]
        points = [point for point in self._recent[quantity] if point[0] >= from_s]
        if not points or points[-1][0] - points[0][0] < least_s:
            return None
        return 60 * linear_regression([s for s, _ in points], [value for _, value in points]).slope


def kinds_of_test(config: Config, source: ReadingSource) -> list[str]:
    """Those that this tank and its instruments allow."""
    quantities = {channel.quantity for channel in source.channels}
    if "tank" not in config.snapshot or Quantity.DO not in quantities or source.is_replay:
        return []
    if config.tank.water == "clean":
        return ["clean-water"]
    return ["process", "offgas"] if Quantity.OFFGAS_O2 in quantities else ["process"]


def _refuse_outdated(test: GuidedTest | None, edition: int | None) -> None:
    if test and edition not in (None, test.edition):
        raise InputError("someone else saved this form at the same moment; save it again")
