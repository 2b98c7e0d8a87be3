"""Which profile a Modbus unit answers to, found by reading alone."""

import asyncio
from time import monotonic
from typing import Any, TypeVar

from drivers.catalog import find_profile, profile_names
from drivers.config import DeviceConfig
from drivers.device import Device
from drivers.instrument import Conversation, DeviceError, Pause, Request, attempt
from drivers.link import Link
from drivers.modbus.frames import read_request
from drivers.modbus.registers import plan
from drivers.modbus.schema import ModbusProfile

T = TypeVar("T")

_GAP_S = 0.1  # the most that any known instrument needs
_UNUSED_ADDRESS = 0xF120


def modbus_profiles() -> dict[str, ModbusProfile]:
    profiles = {name: find_profile(name) for name in profile_names()}
    return {name: each for name, each in profiles.items() if isinstance(each, ModbusProfile)}


async def ask(link: Link, request: Request, timeout_s: float) -> Any:
    await asyncio.sleep(link.free_at(request.unit) - monotonic())
    return await link.exchange(request, timeout_s, gap_s=_GAP_S if link.gap_s else 0.0)


async def converse(link: Link, conversation: Conversation[T], timeout_s: float) -> T:
    """Carries a conversation to its end, on a link that nothing else is using."""
    try:
        step = next(conversation)
        while True:
            try:
                if isinstance(step, Pause):
                    await asyncio.sleep(step.seconds)
                    reply = None
                else:
                    reply = await ask(link, step, timeout_s)
            except DeviceError as error:
                step = conversation.throw(error)
            else:
                step = conversation.send(reply)
    except StopIteration as end:
        result: T = end.value
        return result


def recognise(unit: int, baud: int) -> Conversation[tuple[list[str], bool]]:
    """The profiles that fit, likeliest first, and whether the unit said that it is that one."""

    def unlikeliness(item: tuple[str, ModbusProfile]) -> int:
        return (item[1].baud != baud) + (item[1].unit_id != unit)

    profiles = sorted(modbus_profiles().items(), key=unlikeliness)
    for name, profile in profiles:
        if profile.identity and (yield from _has_identity(unit, profile)):
            return [name], True
    # Zeros prove nothing from a unit that gives them for any register.
    gives_anything = yield from attempt(read_request(unit, "input", _UNUSED_ADDRESS, 2))
    fitting = []
    for name, profile in profiles:
        if profile.channels and not (profile.identity or profile.trigger or profile.start):
            values = yield from _values(unit, name)
            if values and None not in values and (any(values) or gives_anything is None):
                fitting.append(name)
    return fitting, False


def _has_identity(unit: int, profile: ModbusProfile) -> Conversation[bool]:
    for condition in profile.identity:
        (read,) = plan([condition.span()], [block.span for block in profile.blocks])
        data = yield from attempt(read_request(unit, *read))
        offset = 2 * (condition.address - read.address)
        if data is None or not condition.holds(int.from_bytes(data[offset : offset + 2])):
            return False
    return True


def _values(unit: int, profile: str) -> Conversation[list[float | None]]:
    config = DeviceConfig(name="found", bus="scan", profile=profile, unit_id=unit)
    device = Device(config, config.instrument(), {})
    try:
        samples = yield from device.instrument.poll(0.0, {})
    except DeviceError:
        return []
    return [reading.value for reading in device.accept(samples, 0.0)]
