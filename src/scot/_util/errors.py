"""The exceptions that SCOT raises, and its warnings."""

import sys
import warnings


class InputError(ValueError):
    """The data, the problem or a setting cannot be used. The message names the cause."""

    __module__ = "scot"


class Stopped(Exception):
    """Unwinds a solve that has met its time limit or a request to stop. It never reaches the user."""


class UnsavedCheckpoint(UserWarning):
    """The answer is returned all the same. The command line takes it for an error."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in this package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "scot":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
