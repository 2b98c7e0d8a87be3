"""The daemon as a process: signals that stop it, systemd, and a log fit for the journal."""

import asyncio
import atexit
import gc
import logging
import os
import queue
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from logging.handlers import QueueHandler, QueueListener

from daq.config.file import Config
from daq.display.terminal import printable
from daq.service import memory, systemd
from daq.service.daemon import Daemon

_REPEATS_ALLOWED = 5
_REPEAT_WINDOW_S = 600
_MAX_WAITING_LINES = 1000
_SYSLOG_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


async def run_service(config: Config, duration_s: float | None) -> None:
    memory.use_one_heap()
    if config.web:
        memory.import_aiohttp()
    stop = stop_on_signals()
    daemon = Daemon(config)
    supervising = asyncio.create_task(_supervise(daemon, stop, duration_s))
    try:
        await daemon.run(stop)
    finally:
        supervising.cancel()


async def _supervise(daemon: Daemon, stop: asyncio.Event, duration_s: float | None) -> None:
    await daemon.ready.wait()
    # Polling must get the interpreter back from a fit within a millisecond, and not be held up
    # by the collector looking through all that the imports left behind.
    sys.setswitchinterval(0.001)
    gc.freeze()
    memory.give_back_free_heap()
    if duration_s is not None:
        asyncio.get_running_loop().call_later(duration_s, stop.set)
    await systemd.report_until(stop, daemon.source.is_advancing)


def stop_on_signals(duration_s: float | None = None) -> asyncio.Event:
    """An event that Ctrl-C, SIGTERM, a closed terminal or the end of the duration sets."""
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, stop.set)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        loop.add_signal_handler(signal.SIGHUP, stop.set)
    if duration_s is not None:
        loop.call_later(duration_s, stop.set)
    return stop


def log_to_stderr(level: int = logging.INFO) -> None:
    """Writes from a thread, so that a paused terminal or a full pipe cannot hold up a poll."""
    lines: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    handler = QueueHandler(lines)
    handler.setFormatter(_Lines(for_journal=_stderr_is_journal()))
    handler.addFilter(RepeatFilter(lines.qsize))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for ours in ("daq", "drivers"):
        logging.getLogger(ours).setLevel(level)
    listener = QueueListener(lines, logging.StreamHandler())
    listener.start()
    atexit.register(listener.stop)


class RepeatFilter(logging.Filter):
    """Leaves out a line that keeps repeating, or finds too many waiting, and counts them."""

    def __init__(
        self, waiting: Callable[[], int], clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self._waiting = waiting
        self._clock = clock
        self._window_start_s = clock()
        self._seen: Counter[str] = Counter()
        self._left_out = 0

    def filter(self, record: logging.LogRecord) -> bool:
        if self._clock() - self._window_start_s >= _REPEAT_WINDOW_S:
            self._window_start_s = self._clock()
            self._seen.clear()
        message = record.getMessage()
        self._seen[message] += 1
        if self._seen[message] > _REPEATS_ALLOWED or self._waiting() >= _MAX_WAITING_LINES:
            self._left_out += 1
            return False
        if self._left_out:
            record.msg, record.args = f"{message} [{self._left_out} earlier lines left out]", None
            self._left_out = 0
        return True


class _Lines(logging.Formatter):
    """The journal adds the time itself, and reads a priority from the start of a line."""

    def __init__(self, for_journal: bool) -> None:
        super().__init__()
        self._for_journal = for_journal

    def formatMessage(self, record: logging.LogRecord) -> str:
        if self._for_journal:
            return f"<{_SYSLOG_PRIORITIES.get(record.levelno, 3)}>{printable(record.message)}"
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return f"{moment} {printable(record.message)}"


def _stderr_is_journal() -> bool:
    stream = os.environ.get("JOURNAL_STREAM")
    if stream is None:
        return False
    stderr = os.fstat(sys.stderr.fileno())
    return stream == f"{stderr.st_dev}:{stderr.st_ino}"
