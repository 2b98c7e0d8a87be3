"""What can be asked of a running daemon: the same from the command line, the page and MQTT."""

from collections.abc import Callable
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, StringConstraints, TypeAdapter, ValidationError

from daq.errors import InputError
from drivers.table import Table, describe

Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]


class AddMark(Table):
    command: Literal["mark"] = "mark"
    text: Text


class Enter(Table):
    """A rotameter read by eye: a number on its scale, with or without the scale's unit."""

    command: Literal["enter"] = "enter"
    device: Text
    value: Text


class StartSession(Table):
    command: Literal["start"] = "start"
    name: Text


class EndSession(Table):
    """Ends the named session. Logging goes on in an unnamed one."""

    command: Literal["end"] = "end"


Command: TypeAlias = AddMark | Enter | StartSession | EndSession
# Carries a command out on the event loop and says what was done, or raises InputError.
Execute: TypeAlias = Callable[[Command], str]

_COMMAND: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="command")])


def parse_command(payload: str | bytes) -> Command:
    try:
        return _COMMAND.validate_json(payload)
    except ValidationError as error:
        raise InputError(f"bad command: {describe(error, None)}") from None
