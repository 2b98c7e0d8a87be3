"""Failures that are told to the user in a line or two, with no traceback."""


class OxydaqError(Exception):
    exit_code = 1


class InputError(OxydaqError):
    """A bad config, argument or file. The message names it, and the line, key or device."""

    exit_code = 2
