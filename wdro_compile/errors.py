"""The errors and warnings that users see. An error says what is wrong, and what to do."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

_LONGEST_CULPRIT = 300
_LIBRARIES = ("wdro_compile", "numpy", "pandas", "pyomo", "sympy")  # each may call back into ours


Error = TypeVar("Error", bound="WdroError")
# Words, or a function that gives them. Printing a large expression takes seconds.
Text = str | Callable[[], str]


def spoken(text: Text) -> str:
    return text if isinstance(text, str) else text()


class WdroError(Exception):
    """Base class of every error that wdro-compile raises on purpose."""

    def __init__(
        self, what: Text, *, where: object = None, because: Text = "", remedy: Text = ""
    ) -> None:
        # Many errors are caught to try another way, so the message is written once it is read.
        self._parts = what, where, because, remedy
        self._message: Text = partial(_message, *self._parts)

    def __str__(self) -> str:
        self._message = spoken(self._message)
        return self._message

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_message": str(self), "_parts": (str(self), None, "", "")}
        return _blank, (type(self),), self.__dict__ | state

    @property
    def args(self) -> tuple[Any, ...]:
        return (str(self),)

    @args.setter
    def args(self, given: tuple[Any, ...]) -> None:
        self._message = " ".join(map(str, given))


def reword(error: WdroError, change: Callable[[str], str]) -> None:
    before = error._message
    error._message = lambda: change(spoken(before))


def with_remedy(error: Error, first: Callable[[], str]) -> Error:
    """The same kind of error, with another remedy before its own."""
    what, where, because, own = error._parts

    def remedy() -> str:
        return "; or ".join(filter(None, [first(), spoken(own)]))

    return type(error)(what, where=where, because=because, remedy=remedy)


def _blank(kind: type[Error]) -> Error:
    return kind.__new__(kind)


def _message(what: Text, where: object, because: Text, remedy: Text) -> str:
    culprit = "" if where is None else str(where)
    if len(culprit) > _LONGEST_CULPRIT:
        culprit = f"{culprit[: _LONGEST_CULPRIT - 60]} ... {culprit[-55:]}"
    details = {"in:": culprit, "because:": spoken(because), "try:": spoken(remedy)}
    lines = [f"  {heading:<8} {text}" for heading, text in details.items() if text]
    return "\n".join([spoken(what), *lines])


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
