"""A Modbus TCP server that answers at once and notes when each unit was polled.

Register 0 is DO in µg/L from a tank that runs one clean-water test after another, so that the
estimator always has a curve to fit. Register 1 is temperature in hundredths of a degree.
"""

import math
import random
import selectors
import socket
import struct
import time
from array import array
from collections import defaultdict
from multiprocessing import Pipe, Process
from multiprocessing.connection import Connection

RUN_S, KLA_PER_S = 240.0, 80 / 3600
_REQUEST = struct.Struct(">HHHBBHH")


class CountingServer:
    def __init__(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=128)
        self.port = self._listener.getsockname()[1]
        self._ours, theirs = Pipe()
        self._process = Process(target=_serve, args=(self._listener, theirs), daemon=True)

    def __enter__(self) -> "CountingServer":
        self._process.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._listener.close()

    def polls(self) -> dict[int, array]:
        """For each unit, the times of its requests for register 0 since the last call."""
        self._ours.send(None)
        return self._ours.recv()


def _serve(listener: socket.socket, control: Connection) -> None:
    selector = selectors.DefaultSelector()
    selector.register(listener, selectors.EVENT_READ)
    selector.register(control, selectors.EVENT_READ)
    polls: dict[int, array] = defaultdict(lambda: array("d"))
    started_s = time.monotonic()
    while True:
        for key, _ in selector.select():
            ready = key.fileobj
            if ready is listener:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(client, selectors.EVENT_READ)
            elif ready is control:
                control.recv()
                control.send(dict(polls))
                polls.clear()
            else:
                try:
                    now_s = time.monotonic()
                    serial, _, _, unit, function, address, count = _REQUEST.unpack(ready.recv(12))
                    if address == 0:
                        polls[unit].append(now_s)
                    data = _registers(now_s - started_s)[2 * address : 2 * (address + count)]
                    header = struct.pack(
                        ">HHHBBB", serial, 0, 3 + len(data), unit, function, len(data)
                    )
                    ready.send(header + data)
                except (OSError, struct.error):
                    selector.unregister(ready)
                    ready.close()


def _registers(elapsed_s: float) -> bytes:
    do_mg_l = 0.2 + 9.1 * -math.expm1(-KLA_PER_S * (elapsed_s % RUN_S)) + random.gauss(0, 0.02)
    wobble = random.randrange(8)
    return struct.pack(">10H", round(1000 * do_mg_l), 2000 + wobble, *range(wobble, wobble + 8))
