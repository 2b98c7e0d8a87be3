"""All that the page knows of the daemon."""

from pathlib import Path
from typing import Protocol

from daq.core.commands import Request
from daq.core.session import Json
from daq.estimator.result import Curve


class DaemonApi(Protocol):
    @property
    def database(self) -> Path: ...

    def state(self) -> Json: ...

    def curves(self) -> dict[str, Curve]: ...

    def page_state(self) -> Json: ...

    async def test_state(self, session: int | None) -> Json | None: ...

    async def commit(self) -> bool: ...

    async def perform(self, request: Request) -> str: ...
