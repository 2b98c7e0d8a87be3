"""The base of every TOML table: unknown keys refused, quantities with units, relative paths."""

import difflib
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from drivers import units


class Table(BaseModel):
    """Fields carry their unit in their name; `alias` gives the key that users write."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0)[0]
                raise ValueError(f'unknown key "{key}"; the nearest is "{nearest}"')
        return data


def given_in(unit: str) -> BeforeValidator:
    """Annotates a float that is written as a quantity, such as "4.2 m", and held in `unit`."""
    return BeforeValidator(partial(units.parse, target=unit))


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


Seconds = Annotated[float, given_in("s")]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]


def describe(error: ValidationError, data: object) -> str:
    """The first fault in `data` as one line, such as `device "do1": interval: ...`."""
    fault = error.errors()[0]
    where: list[str] = []
    for step in fault["loc"]:
        if isinstance(step, int) and isinstance(data, list):
            data = data[step]
            name = data.get("name") if isinstance(data, dict) else None
            where[-1] += f' "{name}"' if name else f" {step + 1}"
        else:
            data = data.get(step) if isinstance(data, dict) else None
            where.append(str(step))
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if fault["type"] == "missing":
        message = "is missing"
    elif fault["type"] == "model_type":
        message = "should be a table"
    return ": ".join([*where, message])
