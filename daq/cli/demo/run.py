"""The whole demo in one process: rig, broker, daemon and page."""

import asyncio
import logging
import shlex
import socket
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from amqtt.broker import Broker  # type: ignore[import-untyped]
from amqtt.errors import BrokerError  # type: ignore[import-untyped]

from daq.cli.demo import screen
from daq.cli.demo.actions import act
from daq.cli.demo.workdir import as_input_error, leave_config
from daq.cli.options import tell
from daq.config.file import Config, load_config
from daq.core.errors import OxydaqError
from daq.service.daemon import Daemon
from daq.service.runtime import log_to_stderr, stop_on_signals
from simulators.ports import LOOPBACK
from simulators.rig import Rig
from simulators.scenarios import Scenario

_BROKER_SHUTDOWN_S = 3.0
_GUIDES = {
    "clean-water": "clean-water-test",
    "sludge": "sludge-test",
    "offgas": "off-gas-survey",
    "plant": "running-tank",
}


def run_demo(scenario: Scenario, folder: Path, duration_s: float | None, is_kept: bool) -> None:
    # On a terminal the view shows the alarms, and log lines would tear it.
    log_to_stderr(logging.ERROR if sys.stdout.isatty() else logging.WARNING)
    logging.getLogger("amqtt").setLevel(logging.CRITICAL)
    asyncio.run(_run(scenario, folder, duration_s, is_kept))


async def _run(scenario: Scenario, folder: Path, duration_s: float | None, is_kept: bool) -> None:
    stop = stop_on_signals(duration_s)
    async with AsyncExitStack() as parts:
        with as_input_error(folder):
            rig = parts.enter_context(Rig(folder, scenario))
        broker_port, page_port = _free_ports(_last_ports(folder))
        tables = rig.tables(
            mqtt={"host": LOOPBACK, "port": broker_port}, web={"listen": f"{LOOPBACK}:{page_port}"}
        )
        config = load_config(leave_config(scenario, folder, tables))
        if config.mqtt and config.mqtt.host == LOOPBACK:
            await parts.enter_async_context(_broker(config.mqtt.port))
        daemon = Daemon(config)
        daemon.on_action = partial(act, rig)

        async def show() -> None:
            await daemon.ready.wait()
            await screen.show(_introduction(scenario, config, daemon, is_kept), daemon, rig)

        showing = asyncio.create_task(show())
        showing.add_done_callback(lambda _: stop.set())  # as when the reader of a pipe leaves
        try:
            await daemon.run(stop)
        finally:
            showing.cancel()
            await asyncio.wait([showing])
        if not showing.cancelled():
            showing.result()
    if is_kept:
        print(f"Stored. Try: oxydaq replay last -c {shlex.quote(str(config.path))}")


def _introduction(scenario: Scenario, config: Config, daemon: Daemon, is_kept: bool) -> list[str]:
    lines = [scenario.about]
    if daemon.page_url:
        lines.append(f"Page:   {daemon.page_url}")
    if mqtt := config.mqtt:
        lines.append(f"MQTT:   mosquitto_sub -h {mqtt.host} -p {mqtt.port} -t 'oxydaq/#' -v")
    lines.append(f"Config: {config.path}" + ("" if is_kept else " (temporary; see --dir)"))
    if guide := _GUIDES.get(scenario.name):
        lines.append(f"Next:   open the page, and follow docs/guides/{guide}.md")
    return [*lines, "Ctrl-C stops it."]


def _last_ports(folder: Path) -> list[int]:
    """The broker's and the page's at the last start here, so that an open page finds it again."""
    with suppress(OxydaqError):
        config = load_config(folder / "config.toml")
        if config.mqtt and config.web:
            return [config.mqtt.port, config.web.port]
    return [0, 0]


def _free_ports(wanted: list[int]) -> list[int]:
    """Any other stands in for one that is taken."""

    def listen(port: int) -> socket.socket:
        with suppress(OSError):
            return socket.create_server((LOOPBACK, port))
        return socket.create_server((LOOPBACK, 0))

    with ExitStack() as stack:
        return [stack.enter_context(listen(port)).getsockname()[1] for port in wanted]


@asynccontextmanager
async def _broker(port: int) -> AsyncIterator[None]:
    anyone = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anyone})
    async with AsyncExitStack() as stack:
        try:
            await broker.start()
            stack.push_async_callback(_shut_down, broker)
        except BrokerError:  # an edited config may name the user's own broker
            tell(f"The demo's broker cannot listen on port {port}, so the broker there is used.")
        yield


async def _shut_down(broker: Broker) -> None:
    """amqtt can wait for ever for a subscriber to leave, and it holds nothing worth the wait."""
    await asyncio.wait([asyncio.create_task(broker.shutdown())], timeout=_BROKER_SHUTDOWN_S)
