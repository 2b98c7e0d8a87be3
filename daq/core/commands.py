"""What can be asked of a running daemon.

A `Command` is the same from the command line, the page and MQTT. The other requests put a
person's judgement on record, so MQTT does not take them.
"""

from collections.abc import Awaitable, Callable
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import Field, StringConstraints, TypeAdapter, ValidationError

from daq.core.errors import InputError
from drivers.table import Table, describe

T = TypeVar("T")
Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]
Id = Annotated[int, Field(ge=1, lt=2**53)]
ElapsedS = Annotated[float, Field(ge=-1e9, le=1e9)]
TestKind: TypeAlias = Literal["clean-water", "process", "offgas"]
TankFact: TypeAlias = Literal[
    "volume", "diffuser_depth", "pressure", "temperature", "air_flow", "power"
]
RunFact: TypeAlias = Literal["air_flow", "power", "pressure", "temperature", "tds", "diffuser_loss"]


class Unconfirmed(InputError):
    """Nothing was done, as it looks like a slip. The message is a question for the user."""


class Mistakes(InputError):
    """In what was typed. `fields` has each by its path in the request, such as "tank.volume"."""

    def __init__(self, message: str, fields: dict[str, str]) -> None:
        super().__init__(message)
        self.fields = fields

    @classmethod
    def of(cls, error: ValidationError, message: str, *within: str) -> "Mistakes":
        faults = reversed(error.errors())  # so that a field's first one stands
        return cls(message, {".".join(map(str, (*within, *f["loc"]))): f["msg"] for f in faults})


class _Signed(Table):
    by: Annotated[str, StringConstraints(strip_whitespace=True, max_length=100)] = ""  # who asks


class AddMark(_Signed):
    command: Literal["mark"] = "mark"
    text: Text
    ask: bool = False  # whether a sentence that only begins like a mark raises Unconfirmed


class Enter(_Signed):
    """A rotameter read by eye: a number on its scale, with or without the scale's unit."""

    command: Literal["enter"] = "enter"
    device: Text
    value: Text
    ask: bool = False  # whether a value far from the last one raises Unconfirmed


class StartSession(_Signed):
    command: Literal["start"] = "start"
    name: Text


class EndSession(_Signed):
    """Ends the named session. Logging goes on in an unnamed one."""

    command: Literal["end"] = "end"


class Withdraw(_Signed):
    """A mark, an entry by eye or a correction, by its id in the session's log."""

    command: Literal["withdraw"] = "withdraw"
    id: Id
    reason: Text
    from_s: ElapsedS | None = None  # ends an exclusion here, and leaves its earlier part standing


class Retime(_Signed):
    command: Literal["retime"] = "retime"
    id: Id
    to_s: ElapsedS
    reason: Text


class Exclude(_Signed):
    """A stretch of time: of a run, of one probe, or of every polled instrument."""

    command: Literal["exclude"] = "exclude"
    session: Id
    reason: Text
    from_s: ElapsedS | None = None
    to_s: ElapsedS | None = None
    probe: Text | None = None
    run: Text | None = None  # what to call it, such as "A run"


class Acknowledge(_Signed):
    command: Literal["acknowledge"] = "acknowledge"
    alarm: Text


class PauseAlarms(_Signed):
    """Keeps the low-DO alarms from being raised. A duration of zero ends the pause."""

    command: Literal["pause"] = "pause"
    duration_s: float = Field(ge=0, le=4 * 3600)


class Calibrate(_Signed):
    command: Literal["calibrate"] = "calibrate"
    sensor: Text
    method: Literal["zero", "air", "winkler", "reference-air", "undo"]
    value: Text | None = None  # the reference, with its unit
    temperature: Text | None = None
    ask: bool = False  # whether a run that is under way raises Unconfirmed


class _Typed(_Signed):
    """What a form holds for a guided test."""

    session: Id | None = None  # any one of the test's. By default, the test is the current one
    edition: int | None = None  # as the form showed it, so that it erases no newer entry
    ask: bool = False  # whether a value far from an earlier one raises Unconfirmed


class SetUp(_Typed):
    """Sets a guided test up, or changes its set-up. `tank` and `report` are as in a config."""

    command: Literal["set-up"] = "set-up"
    kind: TestKind
    name: Text
    runs: int = Field(3, ge=1, le=50)  # or hood positions
    tank: dict[TankFact, Text] = Field(default_factory=dict)
    report: dict[str, Any] = Field(default_factory=dict)
    is_new: bool = False  # it takes the place of a test that is over


class FillSheet(_Typed):
    """All that was read by eye during one run."""

    command: Literal["fill-sheet"] = "fill-sheet"
    attempt: int = Field(ge=0)  # counts the runs that are left out too
    values: dict[RunFact, Text]
    reason: Text | None = None


class Press(_Signed):
    """A button of the guided test."""

    command: Literal["press"] = "press"
    button: Text
    revision: int  # of the test as it was shown, so that two tablets cannot both press it
    text: Text | None = None  # a reason, or a hood's position
    ask: bool = False  # whether a step that seems too early raises Unconfirmed


Command: TypeAlias = AddMark | Enter | StartSession | EndSession
Correct: TypeAlias = Withdraw | Retime | Exclude
Guided: TypeAlias = SetUp | FillSheet | Press
Request: TypeAlias = Command | Correct | Acknowledge | PauseAlarms | Calibrate | Guided
# Each carries it out on the event loop and says what was done, or raises InputError.
Execute: TypeAlias = Callable[[Command], str]
Perform: TypeAlias = Callable[[Request], Awaitable[str]]

_COMMAND: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator="command")])
_REQUEST: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="command")])


def parse_command(payload: str | bytes) -> Command:
    return _parse(_COMMAND, payload)


def parse_request(payload: str | bytes) -> Request:
    return _parse(_REQUEST, payload)


def _parse(adapter: TypeAdapter[T], payload: str | bytes) -> T:
    try:
        return adapter.validate_json(payload)
    except ValidationError as error:
        raise Mistakes.of(error, f"bad command: {describe(error, None)}") from None
