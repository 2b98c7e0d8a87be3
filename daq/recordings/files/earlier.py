"""The estimate that a session started from, as one cell of an export."""

import json
import zlib

from daq.core.errors import InputError
from daq.core.session import Json
from daq.recordings.files.common import printable

EARLIER_HEADING = "earlier estimate"


def packed(estimate: Json) -> str:
    """With a checksum, as the estimator trusts it; with no semicolon to split the cell at."""
    text = printable(json.dumps(estimate, separators=(",", ":"))).replace(";", r"\u003b")
    return f"{_checksum(text)}{text}"


def unpacked(cell: str) -> Json:
    checksum, text = cell[:8], cell[8:]
    if checksum != _checksum(text):
        raise InputError(f'column "{EARLIER_HEADING}" has been changed; empty it, or export again')
    estimate: Json = json.loads(text)
    return estimate


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"
