"""Runs the guided test: shows the state machine the tank, and carries out what it asks for."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from statistics import linear_regression

from pydantic import ValidationError

from daq.config.file import Config
from daq.config.report import ReportConfig
from daq.config.setup import with_setup
from daq.config.tank import Settings, TankConfig
from daq.core.commands import Perform, Press, SetUp, StartSession
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json
from daq.corrections.records import CorrectionRecord, in_force
from daq.guide import machine
from daq.guide.machine import GuidedTest, GuideStep, Move, Situation
from daq.guide.prompts import prompt
from daq.service.live_source import ReadingSource
from daq.service.pipeline import Pipeline
from daq.store.log import SETUP
from drivers.reading import Quantity
from drivers.table import Table, describe

_STATE_KEY = "guided_test"
_ROUND_S = 0.25
_TREND_S = (8.0, 60.0)  # the shortest and longest stretch that a trend is taken over
_DECISIVE = ("tds", "hood_area", "guarantee", "uncertainty")  # of the keys of [report]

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
        self._results_revision = 0
        self._trouble = ""
        if stored := pipeline.writer.state(_STATE_KEY):
            try:
                test = GuidedTest.model_validate(stored)
                self._settings, self._limits = _checked(config, test.setup)
                self.test = test
            except (ValidationError, InputError) as error:
                log.warning("the guided test cannot go on under this config: %s", error)

    @property
    def tank(self) -> TankConfig:
        """With the set-up's values, from when a test is set up until it is over."""
        is_current = self.test and self.test.step is not GuideStep.OVER
        return self._settings.tank if is_current else self._config.tank

    def first_session(self) -> None:
        """The test's own, if the daemon was stopped during one."""
        if self.test and self.test.is_running:
            self._open_session(self.test)
        else:
            self._source.start_session(self._pipeline, "")

    def state(self) -> Json | None:
        if not (test := self.test):
            return None
        reported = next(iter(test.sessions), None) if test.attempts else None
        is_current = not test.is_running or self._pipeline.session_id in test.sessions
        return {
            "setup": test.setup.model_dump(),
            "step": test.step,
            "revision": test.revision,
            "counted": test.counted,
            "left_out": [[a.position, a.left_out] for a in test.attempts if a.left_out],
            "session": reported,
            "results_key": f"{test.sessions}:{self._results_revision}",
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
        test = self.test
        checked = _checked(self._config, setup)
        if not (test and test.sessions):
            self._settings, self._limits = checked
            self._keep(GuidedTest(setup=setup, revision=test.revision + 1 if test else 0))
            return f'set up the test "{setup.name}"'
        if (setup.kind, setup.name) != (test.setup.kind, test.setup.name):
            raise InputError("a test that has begun keeps its name and its kind")
        self._refuse_new_solubility(test.setup, setup)
        self._settings, self._limits = checked
        self._results_revision += 1
        when = "" if test.is_running else ", after the test"
        changes = (*test.changes, *(each + when for each in _changes(test.setup, setup)))
        self._keep(test.but(setup=setup, changes=changes, revision=test.revision + 1))
        if test.is_running and setup.tank != test.setup.tank:
            self._pipeline.estimate_again()
        return "changed the set-up, for the whole test"

    async def press(self, pressed: Press) -> str:
        await self._observe()
        if not (test := self.test):
            raise InputError("no test is set up")
        if test.step is GuideStep.OVER and pressed.button == "close":
            self._keep(None)
            return "put the test away; its report is under its session"
        await self._make(machine.press(test, pressed, self._situation()))
        await self._observe()
        if test.step is GuideStep.PREPARE and pressed.button == "finish":
            self._keep(None)
            return "put the test away"
        if pressed.button == "repeat":
            self._results_revision += 1
        return ""  # the next step is the answer

    def follow(self, session: int, records: Sequence[CorrectionRecord]) -> None:
        if self.test and session in self.test.sessions:
            self._results_revision += 1
            self._keep(machine.follow(self.test, session, in_force(records)))

    async def _observe(self) -> None:
        if not (self.test and self.test.is_running):
            return
        now = self._situation()
        if not self._pipeline.setup:  # someone has ended its session, or started another
            await self._make(machine.abandon(self.test, now, "The session was ended"))
            return
        for quantity, recent in self._recent.items():
            if values := self._values(quantity):
                recent.append((self._source.clock.running_s(), min(values)))
        await self._make(machine.observe(self.test, now))

    async def _make(self, move: Move) -> None:
        """If a request fails, the test stays where it was."""
        if move.test == self.test:
            return
        for request in move.requests:
            if isinstance(request, StartSession):
                self._open_session(move.test)
                continue
            try:
                await self._do(request)
            except InputError as error:  # as when it was done by hand, or its session is gone
                log.warning("guided test: %s", error)
        if move.test.step in (GuideStep.REVIEW, GuideStep.OVER):
            self._results_revision += 1
        for recent in self._recent.values():
            recent.clear()
        self._keep(move.test)

    def _open_session(self, test: GuidedTest) -> None:
        self._pipeline.setup = _stored_setup(test)
        self._source.start_session(self._pipeline, test.setup.name)
        self.on_begin()

    def _keep(self, test: GuidedTest | None) -> None:
        pipeline, before, self.test = self._pipeline, self.test, test
        pipeline.writer.set_state(_STATE_KEY, test and test.model_dump(mode="json"))
        if test and before and test.sessions and _stored_setup(test) != _stored_setup(before):
            setup = _stored_setup(test)
            pipeline.setup = setup if pipeline.setup else {}
            pipeline.writer.add_event(self._source.clock.elapsed_s(), SETUP, test.setup.name, setup)
        pipeline.writer.flush(timeout_s=0)

    def _refuse_new_solubility(self, old: SetUp, new: SetUp) -> None:
        per_cents = sorted(self._source.per_cent_only)
        for key in ("pressure", "temperature"):
            if per_cents and old.tank.get(key) != new.tank.get(key):
                raise InputError(
                    f"{key}: {per_cents[0]} reads per cent, and its mg/L was stored with "
                    f"the earlier {key}; end this test and set up a new one"
                )

    def _situation(self) -> Situation:
        pipeline = self._pipeline
        return Situation(
            pipeline.session_id,
            self._source.clock.elapsed_s(),
            self._settings,
            self._limits,
            pipeline.estimate,
            pipeline.last_run,
            self._values(Quantity.DO),
            self._trend_per_min(Quantity.DO),
            self._trend_per_min(Quantity.OFFGAS_O2),
            in_force(pipeline.corrections),
            {
                channel.device: reading.elapsed_s if reading else None
                for channel in self._source.channels
                if channel.device not in self._source.stale_after_s
                for reading in [pipeline.latest.get(channel)]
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

    def _trend_per_min(self, quantity: Quantity) -> float | None:
        from_s = self._source.clock.running_s() - _TREND_S[1]
        points = [point for point in self._recent[quantity] if point[0] >= from_s]
        if not points or points[-1][0] - points[0][0] < _TREND_S[0]:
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


def _stored_setup(test: GuidedTest) -> Json:
    tables = {"tank": test.setup.tank, "report": test.setup.report}
    return tables | {"sessions": list(test.sessions), "changes": list(test.changes)}


def _checked(config: Config, setup: SetUp) -> tuple[Settings, ReportConfig]:
    snapshot = with_setup(config.snapshot, {"tank": setup.tank})
    tables: dict[type[Table], Json] = {
        TankConfig: snapshot["tank"],
        ReportConfig: snapshot.get("report", {}) | setup.report,
    }
    mistakes = []
    for model, table in tables.items():
        try:
            model.model_validate(table)
        except ValidationError as error:
            mistakes.append(describe(error, table))
    if mistakes:
        raise InputError("\n".join(mistakes))
    return Settings.from_snapshot(snapshot), ReportConfig.model_validate(tables[ReportConfig])


def _changes(old: SetUp, new: SetUp) -> list[str]:
    """Those that bear on a figure or a verdict, for the report's notes."""
    before, after = ({**each.tank, **each.report} for each in (old, new))

    def shown(value: object) -> str:
        if isinstance(value, list):
            return "; ".join(map(shown, value)) or "nothing"
        if isinstance(value, dict):
            pairs = (f"{key.replace('_', ' ')} {each}" for key, each in value.items())
            return " ".join(pairs).removeprefix("figure ") or "nothing"
        return "nothing" if value is None else str(value)

    return [
        f"{key.replace('_', ' ')} in the set-up was changed from {shown(before.get(key))} "
        f"to {shown(after.get(key))}"
        for key in dict.fromkeys((*old.tank, *new.tank, *_DECISIVE))
        if (before.get(key) or None) != (after.get(key) or None)
    ]
