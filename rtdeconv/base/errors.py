"""Errors meant for users: the message names the cause and the fix."""


class RtdeconvError(Exception):
    """Trouble that the user can mend. Commands print it without a traceback."""


class InputError(RtdeconvError, ValueError):
    """An argument, setting or file that cannot be used."""


class InseparableError(InputError):
    """The onsets do not allow their overlapping responses to be told apart."""
