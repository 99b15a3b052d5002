"""The errors that users see. Each names what is wrong, where, why, and what to do."""

_LONGEST_CULPRIT = 300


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
