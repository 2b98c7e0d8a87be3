"""Runs the estimator beside the event loop, on just what a replay of the session will give it."""

import asyncio
import logging
import math
import time
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

from daq.core.session import Item, Json
from daq.estimator.estimator import Estimator
from daq.estimator.result import Curve

MAX_WAITING_ITEMS = 100_000
_BATCH_S = 0.2  # a multiple of the short intervals that people poll at
_LULL_S = 0.01
_RECOVERY_S = 60  # of estimates without trouble, after which a fault is over

MakeEstimator: TypeAlias = Callable[[Json | None], Estimator]  # from the estimate to carry on from
# A new estimator, and the session's items up to an elapsed time. It is called in the worker.
Restart: TypeAlias = Callable[[float], tuple[Estimator, Iterable[Item]]]

log = logging.getLogger(__name__)


@dataclass
class _Session:
    make: MakeEstimator
    carried: Json | None
    publish: Callable[[Json], None]
    waiting: list[Item] = field(default_factory=list)
    closed: bool = False
    finished: bool = False
    estimator: Estimator | None = None
    restart: Restart | None = None
    restart_after_s: float = 0.0  # what waits from that instant is not yet corrected
    latest: Json | None = None
    fault: str = ""
    fault_at_s: float = 0.0


class EstimatorThread:
    """Items wait in a bounded list, and go to one worker thread in batches."""

    def __init__(self, elapsed_s: Callable[[], float]) -> None:
        self.dropped = 0
        self._elapsed_s = elapsed_s
        self._added_at_s = 0.0
        self._sessions: deque[_Session] = deque()  # the open one is last
        self._worker = ThreadPoolExecutor(1, "estimator")
        self._busy = asyncio.Lock()
        self._closing = asyncio.Event()

    @property
    def fault(self) -> str:
        return self._sessions[-1].fault if self._sessions else ""

    def curves(self) -> dict[str, Curve]:
        """Safe to call from another thread."""
        estimator = self._sessions[-1].estimator if self._sessions else None
        return estimator.curves() if estimator else {}

    def start_session(
        self, make: MakeEstimator, earlier: Json | None, publish: Callable[[Json], None]
    ) -> None:
        """The session before still gets its final estimate, through its own `publish`."""
        self.end_session()
        self._sessions.append(_Session(make, earlier, publish))

    def carry_over(self, earlier: Json) -> None:
        """For a late estimate of the session before. The open one has not been started on yet."""
        self._sessions[-1].carried = earlier

    def start_over(self, make: MakeEstimator, restart: Restart) -> None:
        """For when the open session's past has changed. What was published stays as it was."""
        session = self._sessions[-1]
        session.make, session.restart, session.restart_after_s = make, restart, self._elapsed_s()

    def end_session(self) -> None:
        for session in self._sessions:
            session.closed = True

    def add(self, items: Sequence[Item]) -> None:
        session, self._added_at_s = self._sessions[-1], time.monotonic()
        if len(session.waiting) < MAX_WAITING_ITEMS:
            session.waiting += items
        else:
            self.dropped += len(items)
            session.fault = "it cannot keep up, and skips readings; they are still stored"
            session.fault_at_s = items[-1].elapsed_s

    async def run(self) -> None:
        """Until `close`. To cancel it would throw away the batch in hand."""
        while not self._closing.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(self._until_lull_s()):
                    await self._closing.wait()
            await self.catch_up()
        await self.catch_up()
        self._worker.shutdown()

    def close(self) -> None:
        self.end_session()
        self._closing.set()

    async def catch_up(self) -> None:
        async with self._busy:
            while self._sessions:
                session = self._sessions[0]
                if not session.finished:
                    await self._advance(session)
                if len(self._sessions) == 1:
                    return
                if session.finished:
                    self._sessions.popleft()

    def _until_lull_s(self) -> float:
        """Polls and fits share the interpreter, so a batch starts as a round of polls ends."""
        return _BATCH_S - (time.monotonic() - self._added_at_s) % _BATCH_S + _LULL_S

    async def _advance(self, session: _Session) -> None:
        final = session.finished = session.closed
        # More may yet come for the present millisecond, and an instant must not be split.
        now_s = math.inf if final else self._elapsed_s()
        if session.restart and now_s <= session.restart_after_s:
            return
        count = bisect_left(session.waiting, now_s, key=lambda item: item.elapsed_s)
        batch, session.waiting = session.waiting[:count], session.waiting[count:]
        restart, session.restart = session.restart, None
        if not (batch or restart or (final and session.estimator)):
            return
        past = restart and partial(restart, now_s - 0.001)
        loop = asyncio.get_running_loop()
        made, error = await loop.run_in_executor(
            self._worker, _estimate, session, batch, past, final
        )
        if error:
            if not session.fault:
                log.error("the estimator failed, and restarts", exc_info=error)
            session.fault = f"it failed and restarted: {error!r}"
            session.fault_at_s = batch[-1].elapsed_s if batch else 0.0
        for estimate in made:
            if estimate["elapsed_s"] > session.fault_at_s + _RECOVERY_S:
                session.fault = ""
            if estimate != session.latest:
                session.latest = estimate
                session.publish(estimate)


def _estimate(
    session: _Session,
    batch: Iterable[Item],
    past: Callable[[], tuple[Estimator, Iterable[Item]]] | None,
    final: bool,
) -> tuple[list[Json], Exception | None]:
    """Runs in the worker, which leaves it to the event loop to note a fault."""
    estimates: list[Json] = []
    try:
        if past:  # which holds the batch too
            session.estimator, items = past()
            told_s = session.latest["elapsed_s"] if session.latest else -math.inf
            news = (each for each in session.estimator.feed(items) if each.elapsed_s > told_s)
            estimates, batch = [each.as_json() for each in news], ()
        if session.estimator is None:
            carried, session.carried = session.carried, None
            session.estimator = session.make(carried)
        for estimate in session.estimator.feed(batch):
            session.carried = estimate.as_json()
            estimates.append(session.carried)
        if final:
            last = session.estimator.finish().as_json()
            estimates = [e for e in estimates if e["elapsed_s"] != last["elapsed_s"]] + [last]
    except Exception as error:  # noqa: BLE001  a fault in a fit must not stop the logging
        session.estimator = None
        return estimates, error
    return estimates, None
