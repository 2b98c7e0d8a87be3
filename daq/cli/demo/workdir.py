"""The folder that a simulated rig works in. Nothing of the user's in it is overwritten."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from daq.cli.options import tell
from daq.core.errors import InputError, OxydaqError
from simulators.config import Tables, write_config
from simulators.scenarios import SCENARIOS, Scenario


def find_scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"there is no scenario {name!r}; choose one of {', '.join(SCENARIOS)}")
    return SCENARIOS[name]


@contextmanager
def claimed(folder: Path | None) -> Iterator[Path]:
    """The folder, locked against a second rig; or a temporary one."""
    with ExitStack() as stack:
        if folder is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="oxydaq-demo-")))
        with as_input_error(folder):
            folder.mkdir(parents=True, exist_ok=True)
            handle = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, handle)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OxydaqError(
                f"{folder}: another simulator is running there; use another --dir"
            ) from None
        yield folder


@contextmanager
def as_input_error(folder: Path) -> Iterator[None]:
    """Turns a failure to write there into a plain message."""
    try:
        yield
    except FileExistsError as error:
        path = error.filename2 or error.filename
        raise InputError(
            f"{path}: was not written by this scenario; move it, or use another --dir"
        ) from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be used: {error.strerror}") from None


def leave_config(scenario: Scenario, folder: Path, tables: Tables) -> Path:
    path = folder / "config.toml"
    with as_input_error(folder):
        if not write_config(path, scenario.name, tables):
            tell(f"{path} has been edited, so it is kept as it is. Delete it to get a new one.")
    return path
