"""One exchange at a time on a port, with the pauses that keep replies apart."""

import asyncio
import math
from collections.abc import Hashable
from time import monotonic
from typing import Any

from drivers.framer import Framer
from drivers.instrument import DeviceError, NoReply, Refusal, Request
from drivers.modbus.frames import RtuFramer, TcpFramer
from drivers.port import Line, Port, PortError
from drivers.text.lines import LineFramer

LATE_TIMEOUTS = 3  # a reply may come up to two timeouts after the timeout
_MARGIN_S = 0.05
_REOPEN_S = 1.0
_HUNG_CONNECTION_S = 4.0
_SHORTEST_RTU_GAP_S = 0.00175


class Link:
    def __init__(self, port: str, line: Line, protocol: str) -> None:
        self.port = Port(port, line)
        self._framer: Framer[Any]
        if protocol == "text":
            self._framer = LineFramer()
        else:
            self._framer = TcpFramer() if port.startswith("tcp://") else RtuFramer()
        is_serial = self.port.address is None
        self.byte_s = line.byte_s if is_serial else 0.0
        is_rtu = is_serial and protocol == "modbus"
        self.gap_s = max(3.5 * line.byte_s, _SHORTEST_RTU_GAP_S) if is_rtu else 0.0
        # Units that left a request unanswered, and until when its reply may still come.
        self._owing: dict[Hashable, float] = {}
        self._unheard_since = math.inf
        self._open_error = ""
        self._reopen_at = 0.0

    def free_at(self, unit: Hashable) -> float:
        """When a reply from this unit can no longer be the answer to an earlier request."""
        return self._owing.get(unit, 0.0)

    async def open(self) -> None:
        if monotonic() >= self._reopen_at:
            try:
                self._unheard_since = math.inf
                return await self.port.open()
            except PortError as error:
                self._open_error, self._reopen_at = str(error), monotonic() + _REOPEN_S
        raise PortError(self._open_error)

    async def exchange(
        self, request: Request, timeout_s: float, patience_s: float = math.inf, gap_s: float = 0.0
    ) -> Any:
        """The reply. `patience_s` cuts the wait short, though not the time a reply is owed."""
        is_repeatable = self._framer.numbers_requests and self.port.is_open
        try:
            return await self._exchange(request, timeout_s, patience_s, gap_s)
        except PortError:
            if not is_repeatable:
                raise
        # Gateways close connections that they think idle, and that need not cost a reading.
        return await self._exchange(request, timeout_s, patience_s, gap_s)

    async def _exchange(
        self, request: Request, timeout_s: float, patience_s: float, gap_s: float
    ) -> Any:
        port, framer = self.port, self._framer
        if gap_s := max(gap_s, self.gap_s):
            await self._await_quiet(gap_s, min(timeout_s, patience_s))
        earlier = b"" if framer.numbers_requests else port.take()
        if not port.is_open:
            await self.open()
        frame = framer.begin(request, earlier)
        port.write(frame)
        sent = monotonic()
        busy_s = (len(frame) + request.reply_bytes) * self.byte_s
        due = sent + busy_s + request.work_s
        owed_until = due + LATE_TIMEOUTS * timeout_s + _MARGIN_S
        try:
            deadline = min(due + timeout_s, sent + busy_s + patience_s)
            reply = await self._receive(deadline, sent + len(frame) * self.byte_s + patience_s)
            if request.unit in self._owing:
                await self._expect_no_second_reply(busy_s)
                del self._owing[request.unit]
        except (NoReply, PortError):
            if not (request.optional or framer.numbers_requests):
                self._owing[request.unit] = owed_until
            self._drop_if_hung(sent)
            raise
        return reply

    async def _receive(self, deadline: float, first_byte_by: float = math.inf) -> Any:
        framer, until = self._framer, min(deadline, first_byte_by)
        while data := await self.port.read(until):
            if (reply := framer.feed(data)) is not None:
                return reply
            now = monotonic()
            if now >= deadline:
                break
            until = min(deadline, now + framer.settle_s) if framer.settle_s else deadline
        return framer.conclude()

    async def _await_quiet(self, gap_s: float, limit_s: float) -> None:
        give_up = monotonic() + gap_s + limit_s
        while (wait_s := self.port.heard_at + gap_s - (now := monotonic())) > 0:
            if now > give_up:
                raise NoReply("the line never falls quiet; is there another master on it?")
            await asyncio.sleep(wait_s)

    async def _expect_no_second_reply(self, busy_s: float) -> None:
        """A unit that is later still, and answers in order, gives itself away by two replies."""
        if not self._framer.replies_once:
            return
        try:
            if self._framer.feed(b"") is None:
                await self._receive(monotonic() + busy_s + _MARGIN_S)
        except Refusal:
            pass
        except DeviceError:
            return
        raise NoReply("a reply came very late; raise the timeout")

    def _drop_if_hung(self, sent: float) -> None:
        """A gateway that lost power leaves a connection that looks open for many minutes."""
        if self.port.address is None:
            return
        if not self.port.heard_at <= self._unheard_since <= sent:
            self._unheard_since = sent
        elif monotonic() - self._unheard_since > _HUNG_CONNECTION_S:
            self.port.close()
