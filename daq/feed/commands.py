"""Commands that arrive over MQTT, and their replies."""

import json
import logging
from collections import deque

from daq.core.commands import Execute, parse_command
from daq.core.errors import InputError, OxydaqError
from daq.feed.messages import Message

MAX_COMMAND_BYTES = 4096
MAX_COMMANDS_PER_S = 20
_MAX_REPLY_LETTERS = 1000

log = logging.getLogger(__name__)


class Commands:
    def __init__(self, root: str, execute: Execute) -> None:
        self.topic = f"{root}/command"
        self._execute = execute
        self._recent_s: deque[float] = deque(maxlen=MAX_COMMANDS_PER_S)

    def answer(self, message: Message, now_s: float) -> list[Message]:
        if message.retain:
            log.warning("ignored a retained command on %s", self.topic)
            return []
        if not message.payload:  # how a retained command is deleted
            return []
        try:
            ok, text = True, self._carry_out(message.payload, now_s)
        except OxydaqError as error:
            ok, text = False, str(error)
        reply = {"ok": ok, "message": text[:_MAX_REPLY_LETTERS]}
        return [Message(f"{self.topic}/reply", json.dumps(reply).encode())]

    def _carry_out(self, payload: bytes, now_s: float) -> str:
        if len(payload) > MAX_COMMAND_BYTES:
            raise InputError(f"bad command: is over {MAX_COMMAND_BYTES} bytes")
        if len(self._recent_s) == MAX_COMMANDS_PER_S and now_s - self._recent_s[0] < 1:
            raise InputError(f"refused: more than {MAX_COMMANDS_PER_S} commands in a second")
        command = parse_command(payload)
        self._recent_s.append(now_s)
        return self._execute(command)
