"""Warn of input that is valid, but probably not what its author meant."""

import inspect
import warnings

_LIBRARIES = ("wdro_compile", "numpy", "pandas", "sympy")


def caution(message: str) -> None:
    """Warn at the user's own line, however many calls of libraries lie in between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
