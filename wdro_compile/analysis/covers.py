"""Bound any continuous function of one uncertain form by a line on each of some intervals.

Corollary 4.3 takes the concave envelope of the whole function. That of each interval's part comes
as close as one likes. The first cover rests on the function and the support alone.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

from wdro_compile.algebra.atom import CONCAVE, Application, applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.curve import Curve
from wdro_compile.algebra.enclosure import NoEnclosure
from wdro_compile.algebra.polynomial import DECISION, MIXED, UNCERTAIN, Factor, Polynomial, product
from wdro_compile.analysis.ridges import as_ridge, by_applications
from wdro_compile.atoms.branches import Branch
from wdro_compile.atoms.maximum import absolute
from wdro_compile.atoms.quadratic import SumOfSquares, squared_parts
from wdro_compile.errors import ModelError
from wdro_compile.pieces.covered import Cover, CoveredPiece, Ridge, refusal
from wdro_compile.transport.space import Space

_FIRST_ERROR = 1e-3  # of a function's spread
_FIRST_CELLS = 64

_curve = lru_cache(maxsize=128)(Curve)  # reading a result analyses the same functions again


class Unbounded(Exception):
    """The support does not bound the form of the function that is its argument."""

    def remedy(self) -> str:
        names = ", ".join(f"`{v}`" for v in self.args[0].variables()[:3])
        return (
            f"bound {names} from both sides in the support, on which any continuous function of "
            "one affine form gets a proved bound"
        )


def cover_of(loss: Polynomial, domain: tuple[Condition, ...], space: Space) -> Cover | None:
    """The loss as a concave function plus weighted ridge functions, or None if it is not that."""
    rest, functions = [], dict[Polynomial, Polynomial]()
    for active, scale in loss.replaced(_opened).grouped(UNCERTAIN).items():
        function = product(active)
        if not flaw(function * scale, CONCAVE, UNCERTAIN, space.region):
            rest.append(function * scale)
            continue
        if function.roles & DECISION:
            return None
        is_whole = scale.is_affine(DECISION) or space.region.sign(scale)
        for part in [scale] if is_whole else (Polynomial({m: c}) for m, c in scale.terms.items()):
            weight = next((known for known in functions if part.ratio_to(known)), _unit(part))
            added = function * (part.ratio_to(weight) or 0.0)
            functions[weight] = functions.get(weight, Polynomial({})) + added
    by_weight = {weight: _by_form(function) for weight, function in functions.items()}
    if None in by_weight.values():
        return None
    forms: list[Polynomial] = []
    ridges = []
    for weight, parts in by_weight.items():
        for form, function in parts or ():
            forms.append(next((known for known in forms if form.ratio_to(known)), form))
            ridges.append(_ridge(weight, forms[-1], function, space))
    return Cover(loss, Polynomial.sum(rest), tuple(ridges), domain)


def first_pieces(cover: Cover, most: int | None = None) -> list[CoveredPiece]:
    """Halve the cell with the largest error, until that is small or the cells are many."""
    order = itertools.count()

    def entry(piece: CoveredPiece) -> tuple[float, int, CoveredPiece, Ridge]:
        shares = {r: error / (r.curve.spread or math.inf) for r, error in piece.errors()}
        worst = max(shares, key=shares.__getitem__)
        return -shares[worst], next(order), piece, worst

    cells = [entry(cover.piece())]
    for _ in range((most or _FIRST_CELLS * len(cover.extents)) - 1):
        share, _, piece, ridge = cells[0]
        if -share <= _FIRST_ERROR:
            break
        heapq.heappop(cells)
        for half in piece.halves(ridge):
            heapq.heappush(cells, entry(half))
    return sorted((cell[2] for cell in cells), key=lambda piece: [*piece.cell.values()])


def _opened(factor: Factor) -> Polynomial:
    """Multiply out (x − f(ξ))², in which x is then a weight."""
    squares = []
    for part in squared_parts(factor) if factor.roles == MIXED else ():
        own = part.grouped(UNCERTAIN).get((), Polynomial({})).varying
        if (rest := part - own).roles & DECISION or not own.is_affine():
            return Polynomial.of(factor)
        squares += [SumOfSquares().of([own]), 2 * own * rest, SumOfSquares().of([rest])]
    return Polynomial.sum(squares) if squares else Polynomial.of(factor)


def _unit(weight: Polynomial) -> Polynomial:
    return Polynomial.of(1.0) if weight.is_constant else weight


def _by_form(function: Polynomial) -> list[tuple[Polynomial, Polynomial]] | None:
    """The function as a sum of ridge functions, each with its form."""
    found: dict[Polynomial, Polynomial] = {}
    for part, form in _parts(function):
        if form is None:
            return None
        form = next((known for known in found if form.ratio_to(known)), form)
        found[form] = found.get(form, Polynomial({})) + part
    return list(found.items())


def _parts(function: Polynomial) -> Iterator[tuple[Polynomial, Polynomial | None]]:
    """Reading has multiplied out (u + v)·sin(u + v), whose terms belong together."""
    for applications, cofactor in by_applications(function).items():
        whole = product(applications) * cofactor
        if ridge := as_ridge(whole):
            yield whole, ridge[0]
            continue
        for term in (Polynomial({m: c}) for m, c in whole.terms.items()):
            yield term, (as_ridge(term) or [None])[0]


def _ridge(weight: Polynomial, form: Polynomial, source: Polynomial, space: Space) -> Ridge:
    extent, found = space.support.region.range(form, tight=True), as_ridge(source)
    assert found is not None
    if extent.magnitude.high == math.inf:
        raise Unbounded(source)
    # A Piecewise was read as a sum of its branches.
    branches = (f for f in source.factors() if isinstance(f, Application) and applied(f, Branch))
    curve, shown = _curve(found[1], extent), next(branches, source)
    try:
        defect = curve.defect
    except NoEnclosure as error:
        raise ModelError(
            "a function that is not concave cannot be bounded.",
            where=shown,
            because=f"interval arithmetic has no rule for {type(error.args[0]).__name__}",
            remedy="write it with powers, exp, log, erf, Max, Min, Abs, Piecewise, and the "
            "trigonometric and hyperbolic functions",
        ) from None
    if defect:
        raise refusal(defect, form, shown)
    if sign := space.region.sign(weight):
        return Ridge(weight, sign * weight, sign * weight, curve, form, shown)
    most = space.region.range(weight, tight=True).magnitude.high
    ceiling = Polynomial.of(most) if most < math.inf else None
    return Ridge(weight, absolute(weight), ceiling, curve, form, shown)
