"""How far long work has got, on stderr. Short work shows nothing."""

import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import Self

from daq.core.session import Item, Recording
from daq.display.terminal import printable

_QUIET_S = 2.0
_REDRAW_S = 0.25  # of the one line on a terminal
_LOG_S = 5.0  # between lines, where stderr is a file or a pipe
_ITEMS_BETWEEN_LOOKS = 256


class Progress:
    """A thread does the showing, so that one long step is not silent either."""

    def __init__(self, text: str, quiet_s: float | None = None) -> None:
        self.text = text
        self._is_terminal = sys.stderr.isatty()
        usual_s = _QUIET_S if self._is_terminal else _LOG_S
        self._quiet_s = usual_s if quiet_s is None else quiet_s
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def show(self, text: str) -> None:
        self.text = text

    def following(self, recording: Recording) -> Recording:
        """The same recording. A report goes through it once to read it, and again for its runs."""
        start_s, end_s = recording.span_s
        passes = count()

        def items() -> Iterator[Item]:
            work = "Analysing" if next(passes) else "Reading"
            for number, item in enumerate(recording.items()):
                if number % _ITEMS_BETWEEN_LOOKS == 0:
                    share = (item.elapsed_s - start_s) / ((end_s - start_s) or 1)
                    self.show(f"{work} {recording.name[:50]}: {100 * share:.0f} %")
                yield item
            self.show(f"Working out the figures of {recording.name[:50]}")

        return replace(recording, items=items)

    def _run(self) -> None:
        if self._done.wait(self._quiet_s):
            return
        start, end, every_s = (
            ("\r\x1b[K", "", _REDRAW_S) if self._is_terminal else ("", "\n", _LOG_S)
        )
        while not self._done.is_set():
            print(start + printable(self.text), end=end, file=sys.stderr, flush=True)
            self._done.wait(every_s)
        print(start, end="", file=sys.stderr, flush=True)
