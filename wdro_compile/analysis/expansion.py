"""Read a quadratic that the user has multiplied out about a faraway origin.

The constant of expand((u − 1700000000)² + 1) has more digits than a float. So the quadratic is
moved to its centre in exact arithmetic, before any number is rounded.
"""

import math
from typing import Any

import sympy as sp

from wdro_compile.algebra.centre import Centre
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.atoms.quadratic import completed_squares
from wdro_compile.atoms.registry import gathered
from wdro_compile.atoms.rule import Reading
from wdro_compile.errors import ModelError

_LARGE = 1e9  # a constant that would take most of a float's digits
_WHOLE = 1e13  # below this, a float that is a whole number was hardly rounded to one
_TOLERANCE = 1e-5


def about_its_centre(node: Any, reader: Reading) -> Polynomial | None:
    """A sum with a large constant and expanded squares, with the squares completed. Else None."""
    constant = node.args[0]
    if not constant.is_Number or not _LARGE < abs(float(constant)) < math.inf:
        return None
    own = [term for term in node.args if _degree(term) <= 2]
    if not any(_degree(term) == 2 for term in own):
        return None
    quadratic = Polynomial.sum(map(reader.raw, own))
    squares = completed_squares(quadratic * (1.0 if constant > 0 else -1.0))
    if squares is None or abs(squares[1].constant) > 1e-2 * abs(constant):
        return None
    centre, exact = Centre.of(squares[0]), sp.Add(*own)
    moves = {v.symbol: v.symbol + sp.Rational(at) for v, at in centre.point.items()}
    moved = exact.xreplace({f: sp.Rational(f) for f in exact.atoms(sp.Float)}).xreplace(moves)
    expanded = Polynomial.sum(map(reader.raw, sp.Add.make_args(moved.expand())))
    _check_digits(exact, expanded)
    local = gathered(expanded, reader.region)
    others = (reader.raw(term) for term in node.args if _degree(term) > 2)
    return Polynomial.sum([centre.restored(local), *others])


def _check_digits(written: Any, about_centre: Polynomial) -> None:
    """Refuse a quadratic whose floats were rounded by more than its size near its centre bears."""
    floats, constant = written.atoms(sp.Float), abs(float(written.args[0]))
    if not floats or (constant < _WHOLE and all(float(f).is_integer() for f in floats)):
        return
    error = constant * 2.0 ** -min(number._prec for number in floats)
    if error > _TOLERANCE * max(map(abs, about_centre.terms.values())):
        raise ModelError(
            "a quadratic was multiplied out so far from its centre that it has lost its digits.",
            where=written,
            because=f"its floats fix its value only to within {error:.2g}",
            remedy="measure from the offset: write (x - c)**2, and do not expand it",
        )


def _degree(term: Any) -> int:
    """That of a number times symbols and their squares. Any other term counts as 3."""
    factors = [factor for factor in sp.Mul.make_args(term) if not factor.is_number]
    return sum(
        1 if f.is_Symbol else 2 if f.is_Pow and f.base.is_Symbol and (f.exp - 2).is_zero else 3
        for f in factors
    )
