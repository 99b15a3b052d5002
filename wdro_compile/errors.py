"""The errors and warnings that users see. An error says what is wrong, and what to do."""

import inspect
import warnings

_LONGEST_CULPRIT = 300
_LIBRARIES = ("wdro_compile", "numpy", "pandas", "pyomo", "sympy")  # each may call back into ours


class WdroError(Exception):
    """Base class of every error that wdro-compile raises on purpose."""

    def __init__(
        self, what: str, *, where: object = None, because: str = "", remedy: str = ""
    ) -> None:
        culprit = "" if where is None else str(where)
        if len(culprit) > _LONGEST_CULPRIT:
            culprit = f"{culprit[: _LONGEST_CULPRIT - 60]} ... {culprit[-55:]}"
        details = {"in:": culprit, "because:": because, "try:": remedy}
        lines = [f"  {heading:<8} {text}" for heading, text in details.items() if text]
        super().__init__("\n".join([what, *lines]))


class ModelError(WdroError, ValueError):
    """What was declared cannot be compiled: a loss, a support, a constraint or a call."""


class DataError(WdroError, ValueError):
    """The samples, weights, radius or a data file are wrong."""


class SolveError(WdroError):
    """A number was asked for that does not exist, or a solver could not certify its answer."""


def caution(message: str) -> None:
    """Warn at the user's own line, however many calls of libraries lie in between."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
