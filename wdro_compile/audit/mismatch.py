"""The error that ends a failed audit."""

from wdro_compile.errors import SolveError


def mismatch(what: str, where: object, because: str) -> SolveError:
    return SolveError(
        f"{what}, so no value is reported.",
        where=where,
        because=because,
        remedy="measure the symbols from an origin near their values and in units near their "
        "spread, and drop bounds and penalties that stand for infinity; this is a fault of "
        "wdro-compile, so please report the model too",
    )
