"""Modbus requests, and finding the one reply to each among whatever else a line carries.

pymodbus wraps the frames and checks the CRC. Its decoders are not used, because they take any
sound frame for the answer: we know the head and length that the reply must have, and look for it.
"""

import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from drivers.framer import Framer, unanswered
from drivers.instrument import DeviceError, NoReply, Refusal, Request

RegisterTable: TypeAlias = Literal["holding", "input"]

MAX_REGISTERS = 125
_READ_FUNCTIONS = {"holding": 3, "input": 4}
_WRITE_FUNCTION = 16  # unlike that to function 6, its reply cannot be confused with an echo
_MAX_BUFFER_BYTES = 1024
_SETTLE_S = 0.05  # USB adapters deliver bytes in bursts 16 ms apart
_EXCEPTIONS = {
    1: "it lacks this function; check the table",
    2: "it has no such register; check the address, table and profile",
    3: "it does not take this count or value",
    4: "it has an internal fault",
    5: "it is still working",
    6: "it is busy",
    10: "the gateway has no path to it",
    11: "the gateway got no reply; check the power, wiring, unit id and baud rate",
}
_GATEWAY_EXCEPTIONS = (10, 11)
_RTU = FramerRTU(DecodePDU(False))
_TCP = FramerSocket(DecodePDU(False))


@dataclass(frozen=True, kw_only=True)
class ModbusRequest(Request):
    unit: int = 1
    pdu: bytes
    reply_head: bytes  # how the reply's PDU starts
    data_bytes: int  # and how much follows

    @cached_property
    def rtu_frame(self) -> bytes:
        return _RTU.encode(self.pdu, self.unit, 0)


def read_request(
    unit: int, table: RegisterTable, address: int, count: int, *, optional: bool = False
) -> ModbusRequest:
    function = _READ_FUNCTIONS[table]
    return ModbusRequest(
        unit=unit,
        pdu=struct.pack(">BHH", function, address, count),
        reply_head=bytes([function, 2 * count]),
        data_bytes=2 * count,
        reply_bytes=5 + 2 * count,
        optional=optional,
    )


def write_request(unit: int, address: int, value: int) -> ModbusRequest:
    head = struct.pack(">BHH", _WRITE_FUNCTION, address, 1)
    pdu = head + struct.pack(">BH", 2, value)
    return ModbusRequest(unit=unit, pdu=pdu, reply_head=head, data_bytes=0, reply_bytes=8)


class ExceptionReply(Refusal):
    def __init__(self, reason: str, code: int) -> None:
        super().__init__(reason)
        self.code = code


def _exception(code: int) -> DeviceError:
    reason = f"Modbus exception {code}: {_EXCEPTIONS.get(code, 'not a standard one')}"
    return NoReply(reason) if code in _GATEWAY_EXCEPTIONS else ExceptionReply(reason, code)


def _is_sound(frame: bytes) -> bool:
    return FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:]))


class RtuFramer(Framer[ModbusRequest]):
    """A frame ends by its length and CRC, never by silence, so it may come in any pieces."""

    def begin(self, request: ModbusRequest, earlier: bytes) -> bytes:
        self._request = request
        self._head = bytes([request.unit]) + request.reply_head
        self._refusal_head = bytes([request.unit, request.pdu[0] | 0x80])
        self._buffer = b""
        self.settle_s = None
        return request.rtu_frame

    def feed(self, data: bytes) -> bytes | None:
        sent = self._request.rtu_frame
        self._buffer = (self._buffer + data).replace(sent, b"")  # an adapter's echo
        size = len(self._head) + self._request.data_bytes + 2
        if frame := self._take(self._head, size):
            return frame[len(self._head) : -2]
        if frame := self._take(self._refusal_head, 5):
            raise _exception(frame[2])
        start = self._buffer.rfind(self._head, 0, len(self._buffer) - size + len(self._head))
        is_damaged = len(self._buffer) >= size and start >= 0 and not sent.startswith(self._head)
        self.settle_s = _SETTLE_S if is_damaged else None
        self._buffer = self._buffer[-_MAX_BUFFER_BYTES:]
        return None

    def conclude(self) -> bytes:
        heard = self._buffer
        shown = heard[:16].hex(" ")
        if self.settle_s:
            raise DeviceError("bad CRC; check the wiring, earthing and termination", shown)
        if len(heard) >= 5 and _is_sound(heard):
            if heard[0] != self._request.unit:
                raise NoReply("no reply, but another unit spoke", f"unit {heard[0]}")
            raise NoReply("the reply does not fit the request; check the profile", shown)
        if heard.startswith(self._head):
            raise NoReply("the reply was cut short", shown)
        raise unanswered(heard)

    def _take(self, head: bytes, size: int) -> bytes | None:
        start = self._buffer.find(head)
        while 0 <= start <= len(self._buffer) - size:
            frame = self._buffer[start : start + size]
            # The first bytes of an echo can happen to make a sound frame.
            if _is_sound(frame) and not self._request.rtu_frame.startswith(frame):
                self._buffer = self._buffer[start + size :]
                return frame
            start = self._buffer.find(head, start + 1)
        return None


class TcpFramer(Framer[ModbusRequest]):
    numbers_requests = True

    def __init__(self) -> None:
        self._transaction = 0

    def begin(self, request: ModbusRequest, earlier: bytes) -> bytes:
        self._transaction = _TCP.next_transaction_id(self._transaction)
        self._request = request
        self._sent = _TCP.encode(request.pdu, request.unit, self._transaction)
        self._buffer = b""
        self._misfit = b""
        return self._sent

    def feed(self, data: bytes) -> bytes | None:
        request = self._request
        self._buffer = buffer = self._buffer[-_MAX_BUFFER_BYTES:] + data
        start = buffer.find(self._sent[:5])  # the transaction, the protocol and a short length
        while 0 <= start < len(buffer) - 8:
            length, unit = buffer[start + 5], buffer[start + 6]
            pdu = buffer[start + 7 : start + 6 + length]
            if unit == request.unit and len(pdu) == length - 1:
                head = request.reply_head
                if pdu.startswith(head) and len(pdu) == len(head) + request.data_bytes:
                    return pdu[len(head) :]
                if len(pdu) == 2 and pdu[0] == request.pdu[0] | 0x80:
                    raise _exception(pdu[1])
                self._misfit = b"" if pdu == request.pdu else pdu
            start = buffer.find(self._sent[:5], start + 1)
        return None

    def conclude(self) -> bytes:
        if self._misfit:
            raise NoReply("the reply does not fit the request", self._misfit[:16].hex(" "))
        heard = self._buffer.replace(self._sent, b"")
        if heard and heard[2:5] != bytes(3):
            raise NoReply("the reply is not Modbus TCP; try rtu+tcp://", heard[:16].hex(" "))
        raise NoReply("no reply; check the unit id, and whether the port should be rtu+tcp://")
