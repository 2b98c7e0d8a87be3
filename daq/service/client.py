"""What the commands that reach the daemon do, whether it is running or stopped.

The database's libraries are imported only for a stopped one: a mark is timed as it arrives.
"""

import time

from daq.config.file import Config
from daq.core.commands import AddMark, Correct, Enter, Request
from daq.core.errors import InputError, OxydaqError
from daq.core.session import Json, iso_time
from daq.service import control
from daq.store.lock import is_held


def state_of(config: Config) -> Json:
    try:
        return control.ask_state(config.storage.path)
    except control.NotRunning:
        from daq.service.state import stopped_state

        _check_stopped(config)
        return stopped_state(config)


def send(config: Config, command: Request) -> str:
    try:
        return control.ask(config.storage.path, command)
    except control.NotRunning as error:
        _check_stopped(config)
        if isinstance(command, Correct):
            from daq.operations.correct import correct

            return correct(config.storage.path, command, time.time()).done
        if isinstance(command, AddMark | Enter) and config.storage.path.exists():
            return _keep_as_note(config, command)
        raise OxydaqError(f"{error}, so nothing was done; start one with `oxydaq run`") from None


def catch_up(config: Config) -> list[str]:
    """Comes before reading the database, which a long commit interval leaves behind.

    Returns a note if it may still be behind.
    """
    if config.storage.commit_interval_s <= 1 or not is_held(config.storage.path):
        return []
    try:
        if control.ask_commit(config.storage.path):
            return []
        reason = "the daemon cannot write to it"
    except OxydaqError as error:
        reason = str(error)
    return [f"the newest readings may not be in the database yet: {reason}"]


def _check_stopped(config: Config) -> None:
    if is_held(config.storage.path):
        raise OxydaqError(
            f"{config.storage.path}: is in use, but no daemon answers beside it; "
            "it may be starting or stopping, so try again"
        )


def _keep_as_note(config: Config, command: AddMark | Enter) -> str:
    """There are no readings around it, so it must not steer the estimates of any session."""
    from daq.store.notes import add_note
    from drivers.poller import Poller

    if isinstance(command, Enter):
        poller = Poller(config.buses, config.devices, time.monotonic, lambda readings: None)
        try:
            poller.enter(command.device, command.value)  # only to check it
        except ValueError as error:
            raise InputError(str(error)) from None
        text = f"{command.device} read {command.value}"
    else:
        text = command.text
    session = add_note(config.storage.path, f"at {iso_time(time.time())}, while stopped: {text}")
    return (
        f"the daemon is not running, so this is kept only as a dated note on session {session}; "
        "no estimate will use it"
    )
