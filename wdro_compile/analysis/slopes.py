"""How a convex loss behaves along each axis, and what follows for where its mass can go.

The slope of a convex function along a line is never above its rate of growth far out on that line.
So one number per coordinate and side shows monotone coordinates, gives the Lipschitz modulus under
a 1-norm, and tells which parts of the support cannot bind.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Application, functions_of_xi
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import DECISION, FIXED, UNCERTAIN, Factor, Polynomial, Variable
from wdro_compile.atoms.maximum import Maximum, maximum
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.pieces.convex import Side
from wdro_compile.transport.space import Space

Rates = dict[Side, Polynomial]

_ZERO, _ENDLESS = Polynomial({}), Polynomial.of(math.inf)


def is_polyhedral(loss: Polynomial) -> bool:
    """Whether it holds ξ only in maxima, in second stages and in affine forms."""
    return all(isinstance(f.atom, Maximum | RightHandRecourse) for f in functions_of_xi(loss))


def has_second_stage(loss: Polynomial) -> bool:
    return any(isinstance(f.atom, RightHandRecourse) for f in functions_of_xi(loss))


def rising_rates(loss: Polynomial, space: Space) -> Rates:
    """The rate of growth along each side on which the loss may rise. It is +∞ if unknown."""
    rates = _Growth(space, is_exact=True).of(loss)
    if not is_polyhedral(loss) and _ENDLESS in rates.values():
        bounds = _Growth(space, is_exact=False).of(loss)
        rates = {side: rate for side, rate in rates.items() if _may_rise(bounds[side], space)}
    return {
        side: _ENDLESS if flaw(rate, CONVEX, DECISION, space.decisions) else rate
        for side, rate in sorted(rates.items())
        if _may_rise(rate, space)
    }


def is_open(side: Side, space: Space) -> bool:
    """Whether no bound of the support lies that way."""
    return math.isinf(edge_of(side, space))


def edge_of(side: Side, space: Space) -> float:
    support = space.support
    return float((support.upper if side.sign > 0 else support.lower)[side.coordinate])


def acts_as_box(sides: Collection[Side], space: Space) -> bool:
    """Whether moves to these sides can only break the support's bounds, and need no other moves."""
    support = space.support
    if not space.norm.is_absolute:
        return False
    for condition in support.around(side.coordinate for side in sides)[1]:
        if condition.is_equality or not condition.slack.is_affine():
            return False
        slope = space.slope(condition.slack)
        if any(sign * slope.get(j, _ZERO).constant < 0 for j, sign in sides):
            return False
    return True


def cost_links(coordinates: Collection[int], space: Space) -> list[tuple[int, ...]]:
    """The groups of these coordinates whose transport costs do not simply add.

    At order ∞ the groups are those that share a limit.
    """
    norm = space.norm
    if not norm.is_absolute:
        return [tuple(coordinates)]
    blocks = defaultdict(list)
    for j in coordinates:
        blocks[norm.block_of[j]].append(j)
    if space.order == 1:
        return [tuple(members) for members in blocks.values() if len(members) > 1]
    adds = len(blocks) == 1 and norm.blocks[next(iter(blocks))].p == space.order
    return [] if adds or len(coordinates) < 2 else [tuple(coordinates)]


def has_corners(coordinates: Collection[int], space: Space) -> bool:
    """Whether on a box each coordinate of a worst outcome stays, or goes as far as it can."""
    is_separable = space.norm.is_absolute and not cost_links(coordinates, space)
    return is_separable and space.order in (1, math.inf)


def has_separation(loss: Polynomial, space: Space) -> bool:
    """Whether the worst outcome of a curved convex loss can be found for any sample."""
    if space.order == math.inf and single_form(loss, space):
        return True
    rates = rising_rates(loss, space)
    if not acts_as_box(rates, space):
        return False
    used = space.support.coordinates_in(loss)
    endless = [
        rate for side, rate in rates.items() if is_open(side, space) and space.order < math.inf
    ]
    if space.order < math.inf and not all(_is_finite(f, space) for f in functions_of_xi(loss)):
        return False
    if has_corners(used, space):
        return _ENDLESS not in endless
    first, *others = (space.norm.blocks[at] for at in {space.norm.block_of[j] for j in used})
    has_formula = not cost_links(used, space) or (not others and first.p < math.inf)
    return has_formula and not endless and single_form(loss - linear_part(loss), space) is not None


def _is_finite(function: Application, space: Space) -> bool:
    """Whether it has no pole on the support, as far as that does not depend on the decisions."""
    atom = function.atom
    if function.roles != UNCERTAIN or isinstance(atom, RightHandRecourse):
        return True
    if atom.recession(function.arguments) is not None:
        return True
    return space.region.range(atom.curvature * Polynomial.of(function)).high < math.inf


def single_form(loss: Polynomial, space: Space) -> Polynomial | None:
    """The linear form through which alone ξ enters the loss, if there is one."""
    holders = [loss, *(a for function in functions_of_xi(loss) for a in function.arguments)]
    first, *others = [form for holder in holders if (form := linear_part(holder))] or [_ZERO]
    if first.roles & FIXED and others:  # as in exp(w·ξ) − count·w·ξ, with a fixed count
        first, others = others[0], [first, *others[1:]]
    return first if first and all(multiple_of(first, form) for form in others) else None


def multiple_of(form: Polynomial, other: Polynomial) -> Polynomial | None:
    """The number, or the function of fixed coordinates, that takes the form to the other one."""
    if (ratio := other.ratio_to(form)) is not None:
        return Polynomial.of(ratio)
    ratios = {data: part.ratio_to(form) for data, part in other.grouped(FIXED).items()}
    factor = {data: ratio for data, ratio in ratios.items() if ratio}
    return Polynomial(factor) if len(factor) == len(ratios) else None


def linear_part(polynomial: Polynomial) -> Polynomial:
    def is_linear(monomial: Iterable[Factor]) -> bool:
        return any(isinstance(f, Variable) and f.roles & UNCERTAIN for f in monomial)

    return Polynomial({m: c for m, c in polynomial.terms.items() if is_linear(m)})


def _may_rise(rate: Polynomial, space: Space) -> bool:
    return space.decisions.range(rate).high > 0


class _Growth:
    """The limit of f(t·side) / t, in one pass over the expression for all sides.

    Args:
        is_exact: False counts a function without a Lipschitz modulus as level where it falls.
    """

    def __init__(self, space: Space, is_exact: bool) -> None:
        self._space, self._is_exact = space, is_exact
        self._known: dict[Factor, Rates] = {}

    def of(self, polynomial: Polynomial) -> Rates:
        addends = defaultdict(list)
        for active, scale in polynomial.grouped(UNCERTAIN).items():
            for side, rate in self._factor(active[0]).items() if active else ():
                addends[side].append(_ENDLESS if rate == _ENDLESS else scale * rate)
        return {s: _ENDLESS if _ENDLESS in a else Polynomial.sum(a) for s, a in addends.items()}

    def _factor(self, factor: Factor) -> Rates:
        if isinstance(factor, Variable):
            j = self._space.support.coordinates[factor]
            return {Side(j, sign): Polynomial.of(sign) for sign in (1, -1)}
        assert isinstance(factor, Application)
        if factor not in self._known:
            self._known[factor] = self._applied(factor, [*map(self.of, factor.arguments)])
        return self._known[factor]

    def _applied(self, function: Application, inner: Sequence[Mapping[Side, Polynomial]]) -> Rates:
        atom = function.atom
        sides = dict.fromkeys(side for rates in inner for side in rates)
        arguments = {side: [rates.get(side, _ZERO) for rates in inner] for side in sides}
        found = {side: _ENDLESS for side, own in arguments.items() if _ENDLESS in own}
        if isinstance(atom, RightHandRecourse):  # one call serves many right-hand sides
            fixed = [s for s in sides if s not in found and not any(a.roles for a in arguments[s])]
            table = np.array([[a.constant for a in arguments[side]] for side in fixed])
            values = atom.at([*table.T]).tolist() if fixed else []
            found |= zip(fixed, map(Polynomial.of, values), strict=True)
        return {s: found[s] if s in found else self._along(function, arguments[s]) for s in sides}

    def _along(self, function: Application, rates: list[Polynomial]) -> Polynomial:
        atom, decisions = function.atom, self._space.decisions
        if isinstance(atom, Maximum):
            return maximum(rates, decisions)
        if isinstance(atom, RightHandRecourse):
            return atom.of(rates)
        if (limit := atom.recession(rates)) is not None:
            return limit
        if not self._is_exact and atom.monotonicity and atom.monotonicity != BY_MAGNITUDE:
            rises = (atom.curvature * atom.monotonicity * rate for rate in rates)
            if not any(_may_rise(rise, self._space) for rise in rises):
                return _ZERO
        return _ENDLESS
