"""Failures whose message is written for the user, and shown without a traceback."""


class CtbnError(Exception):
    """The work could not be done. The command line exits with status 1."""


class InputError(CtbnError, ValueError):
    """Bad usage, configuration or input. The command line exits with status 2."""
