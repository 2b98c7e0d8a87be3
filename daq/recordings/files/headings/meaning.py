"""What a column holds, and any doubt about it."""

from enum import Enum, auto
from typing import NamedTuple

from drivers.reading import Channel, Quantity


class Role(Enum):
    NONE = auto()
    TIME = auto()
    MEASUREMENT = auto()
    VALUE = auto()  # of whatever other cells in its row name
    WHAT = auto()  # names a row's quantity
    WHO = auto()  # names a row's probe
    UNIT = auto()  # of a VALUE
    OWN_UNIT = auto()  # of the measurement in the column before it
    STATUS = auto()
    COMMENT = auto()
    EARLIER = auto()  # in our own export: the estimate that the session started from


class ReferredTo(Enum):
    """What a value is referred to, where that is not the usual for its quantity."""

    SEA_LEVEL = auto()  # per cent of the saturation at 1 atm, and not at the site's pressure
    LINE = auto()  # an air flow at the line's own pressure and temperature
    GAUGE = auto()  # a pressure above the atmosphere's


class Doubt(NamedTuple):
    """Why a column is not used."""

    reason: str
    unit: str | None = None  # to suggest with --column: "" for the heading's, None for no advice


class Meaning(NamedTuple):
    role: Role = Role.NONE
    quantity: Quantity | None = None
    unit: str = ""
    label: tuple[str, ...] = ()  # the words that tell it from others of its kind
    doubt: Doubt | None = None
    strange: tuple[str, ...] = ()  # words that make it doubtful unless a probe's name has them
    is_guess: bool = False  # used only if nothing plainer gives this quantity
    is_chosen: bool = False  # by --column
    channel: Channel | None = None  # where the heading is one of our own
    basis: ReferredTo | None = None

    @property
    def is_do(self) -> bool:
        return self.quantity in (Quantity.DO, Quantity.DO_SATURATION)

    @property
    def kind(self) -> Quantity | None:
        """The quantity, with DO as one whether it is in mg/L or per cent."""
        return Quantity.DO if self.is_do else self.quantity

    @property
    def is_number(self) -> bool:
        """Whether the column's cells are to be read as values."""
        return self.role is Role.VALUE or bool(self.quantity and not self.doubt)


NO_UNIT = Doubt("it states no known unit", "UNIT")
NORMAL_AIR = "0 degC and 1 atm"
