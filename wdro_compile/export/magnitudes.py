"""Find the numbers in a program that solvers would silently drop, or reject."""

from collections.abc import Iterator

import numpy as np

from wdro_compile.arrays import Floats
from wdro_compile.conic.program import Program
from wdro_compile.errors import caution

# The thresholds of HiGHS. SCIP shares the first and the last.
_NEGLIGIBLE = 1e-9
_REJECTED_COEFFICIENT = 1e15
_INFINITE = 1e20

RESCALE = (
    "drop bounds that stand for infinity, and change the units of the data and the decisions so "
    "that their sizes are nearer to 1"
)


def too_large(program: Program) -> list[str]:
    """A phrase for each kind of number that a solver would reject or take for infinite."""
    return [
        f"a {kind} of size {sizes.max():.3g}"
        for kind, sizes, limit in _sizes(program)
        if sizes.max(initial=0) >= limit
    ]


def warn_of_extremes(program: Program) -> None:
    """Warn if a solver that is handed this program may solve a different one."""
    extremes = too_large(program) + [
        f"a {kind} of size {sizes.min():.3g}"
        for kind, sizes, _ in _sizes(program)
        if sizes.min(initial=1) <= _NEGLIGIBLE
    ]
    if extremes:
        caution(
            f"the exported program has {' and '.join(extremes)}. Solvers drop numbers up to "
            f"{_NEGLIGIBLE:g}, reject coefficients from {_REJECTED_COEFFICIENT:g} and read "
            f"{_INFINITE:g} as infinite, so the optimum may change: {RESCALE}."
        )


def _sizes(program: Program) -> Iterator[tuple[str, Floats, float]]:
    for kind, values, limit in (
        ("coefficient", program.matrix.data, _REJECTED_COEFFICIENT),
        ("cost", np.r_[program.cost, program.offset], _INFINITE),
        ("constant", program.constant, _INFINITE),
        ("bound", np.r_[program.lower, program.upper], _INFINITE),
    ):
        yield kind, np.abs(values[np.isfinite(values) & (values != 0)]), limit
