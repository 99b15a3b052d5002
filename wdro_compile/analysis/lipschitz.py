"""The Lipschitz modulus κ of Theorem 6.3, as a function of the decisions.

κ is the largest value that the recession function takes on the unit ball of the norm. That is a
dual norm where the recession function is piecewise affine, a maximum over vertices where the ball
is a small polytope, and an operator norm where the function is one norm of a linear map.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from wdro_compile.algebra.atom import CONVEX, Application, applied, functions_of_xi
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, product
from wdro_compile.analysis.products import trial
from wdro_compile.analysis.slopes import has_second_stage, rising_rates
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.arrays import Floats
from wdro_compile.atoms.maximum import Maximum, absolute, maximum
from wdro_compile.atoms.norm import PNorm, norm
from wdro_compile.atoms.spectral_norm import SpectralNorm
from wdro_compile.pieces.convex import Side
from wdro_compile.pieces.lipschitz import Steepness
from wdro_compile.transport.space import Space

_WIDEST_CUBE = 10  # the ball of an ∞-norm in n coordinates has 2ⁿ vertices
_FEW_MAXIMA = 4  # this many multiply out to fewer pieces than a wide ball has vertices

Matrix = list[dict[int, Polynomial]]  # the nonzero entries of each row


class NotLipschitz(Exception):
    def __init__(self, application: Application) -> None:
        self.application = application


def modulus(piece: Polynomial, space: Space) -> tuple[tuple[Steepness, ...], bool]:
    """Rates whose maximum is at least κ, and whether it is κ exactly."""
    growth = recession(piece)
    curved = functions_of_xi(growth)
    is_simple = len(curved) <= _FEW_MAXIMA and all(isinstance(f.atom, Maximum) for f in curved)
    if not is_simple and (vertices := unit_vertices(growth, space)) is not None:
        return tuple(Steepness(_along(growth, vertex, space), vertex) for vertex in vertices), True
    is_separable = all(len(Polynomial.of(f).variables(UNCERTAIN)) == 1 for f in curved)
    if has_second_stage(growth) or (is_separable and not is_simple and space.norm.is_absolute):
        return (_by_coordinates(growth, space),), is_separable and space.norm.is_absolute
    parts = None
    with trial():
        parts = Splitter(space.decisions).pieces(growth)
    if parts is None:
        return (Steepness(_bound(growth, space)),), False
    rates: list[Steepness] = []
    is_exact = True
    for part in parts:
        exact = _exact_rates(part, space)
        rates += [Steepness(_bound(part, space))] if exact is None else exact
        is_exact &= exact is not None
    return tuple(rates), is_exact


def recession(polynomial: Polynomial) -> Polynomial:
    """The limit of f(t·ξ) / t for large t."""
    parts = []
    for active, scale in polynomial.grouped(UNCERTAIN).items():
        if active and isinstance(active[0], Application):
            limit = active[0].atom.recession([recession(a) for a in active[0].arguments])
            if limit is None:
                raise NotLipschitz(active[0])
            parts.append(scale * limit)
        elif active:
            parts.append(scale * product(active))
    return Polynomial.sum(parts)


def affine_steepness(slope: dict[int, Polynomial], space: Space) -> Steepness:
    """The dual norm of a slope."""
    blocks = space.norm.dual_blocks(slope, Polynomial.sum)
    rate = maximum([norm([*entries.values()], q) for q, entries in blocks] or [Polynomial({})])
    if not all(entry.is_constant for entry in slope.values()):
        return Steepness(rate)
    numbers = np.zeros(len(space.support.variables))
    numbers[list(slope)] = [entry.constant for entry in slope.values()]
    return Steepness(rate, space.norm.steepest(numbers))


def axis_steepness(side: Side, rate: Polynomial, space: Space) -> Steepness:
    """A rate of growth per unit of a coordinate, as one per unit of the norm."""
    move = np.zeros(len(space.support.variables))
    move[side.coordinate] = side.sign / space.norm.scale[side.coordinate]
    return Steepness(rate * abs(float(move[side.coordinate])), move)


def _by_coordinates(growth: Polynomial, space: Space) -> Steepness:
    """The dual norm of each coordinate's steeper side. That is κ for a sum over the coordinates."""
    rates, none = rising_rates(growth, space), Polynomial({})
    if not space.norm.is_absolute or any(rate.constant == math.inf for rate in rates.values()):
        raise NotLipschitz(functions_of_xi(growth)[-1])
    sides = {j: [rates.get(Side(j, sign), none) for sign in (1, -1)] for j, _ in rates}
    found = affine_steepness({j: maximum([none, *both]) for j, both in sides.items()}, space)
    if found.ray is not None:
        found.ray[[j for j, (up, down) in sides.items() if down.constant > up.constant]] *= -1
    return found


def unit_vertices(growth: Polynomial, space: Space) -> list[Floats] | None:
    """The vertices of the unit ball that matter to the function, if they are few."""
    used = dict.fromkeys(space.support.coordinates_in(growth), Polynomial.of(1.0))
    if space.norm.is_absolute:
        blocks = [(q, [*entries]) for q, entries in space.norm.dual_blocks(used, Polynomial.sum)]
    else:
        blocks = [(block.dual_p, [*block.coordinates]) for block in space.norm.blocks]
    if any(len(members) > (_WIDEST_CUBE if q == 1 else 1) for q, members in blocks):
        return None
    vertices = []
    for _, members in blocks:
        for signs in itertools.product((1.0, -1.0), repeat=len(members)):
            vertices.append(_unit_move(dict(zip(members, signs, strict=True)), space))
    return vertices


def _unit_move(scaled: dict[int, float], space: Space) -> Floats:
    move = np.zeros((1, len(space.support.variables)))
    move[0, list(scaled)] = list(scaled.values())
    move = space.norm.unscaled(move)
    return np.asarray(move[0] / space.norm(move)[0])


def _along(growth: Polynomial, move: Floats, space: Space) -> Polynomial:
    pairs = zip(space.support.variables, move.tolist(), strict=True)
    moving = set(growth.variables(UNCERTAIN))
    return growth.substituted({v: Polynomial.of(step) for v, step in pairs if v in moving})


def _exact_rates(part: Polynomial, space: Space) -> list[Steepness] | None:
    if part.is_affine(UNCERTAIN):
        return [affine_steepness(space.slope(part), space)]
    (active, scale), *others = part.grouped(UNCERTAIN).items()
    found = None if others else applied(active[0], PNorm)
    if found is None or not all(row.is_affine(UNCERTAIN) for row in found[1]):
        return None
    atom, rows = found
    ratios = [row.ratio_to(rows[0]) for row in rows]
    if all(ratios):
        size = float(np.linalg.norm(np.array(ratios, float), atom.p))
        slopes = (space.slope(sign * size * scale * rows[0]) for sign in (1.0, -1.0))
        return [affine_steepness(slope, space) for slope in slopes]

    # A sum of norms has the largest of its blocks' operator norms.
    blocks: dict[int, Matrix] = {}
    for row in rows:
        for _, entries in space.norm.dual_blocks(space.slope(row), Polynomial.sum):
            blocks.setdefault(space.norm.block_of[next(iter(entries))], []).append(entries)
    rates = []
    for at, matrix in blocks.items():
        operator = _operator_norm(matrix, space.norm.blocks[at].p, atom.p)
        if operator is None:
            return None
        rate, move = operator
        is_spectral = any(applied(factor, SpectralNorm) for factor in rate.factors())
        ray, bound = _unit_move(move, space) if move else None, is_spectral and _bound(part, space)
        rates.append(Steepness(scale * rate, ray, bound or None))
    return rates


def _operator_norm(
    matrix: Matrix, r: float, p: float
) -> tuple[Polynomial, dict[int, float]] | None:
    """The largest ‖A·d‖ₚ with ‖d‖ᵣ = 1, and such a d where A is numeric, if there is a formula."""
    used = sorted({j for row in matrix for j in row})
    if all(len(row) == 1 for row in matrix):
        columns = [norm([row[j] for row in matrix if j in row], p) for j in used]
        q = math.inf if r <= p else 1 / (1 / p - 1 / r)
        if not all(column.is_constant for column in columns):
            return (maximum(columns) if q == math.inf else norm(columns, q)), {}
        sizes = np.array([column.constant for column in columns])
        is_largest = np.arange(len(used)) == sizes.argmax()
        move = is_largest if r <= p else (sizes / sizes.max()) ** (q / r)
        return norm(columns, q), dict(zip(used, move.astype(float).tolist(), strict=True))
    unit = next(entry for row in matrix for entry in row.values() if entry)
    ratios = [[row.get(j, Polynomial({})).ratio_to(unit) for j in used] for row in matrix]
    if not r == p == 2:
        return None
    if any(None in row for row in ratios):
        entries = [row.get(j, Polynomial({})) for row in matrix for j in used]
        if not all(entry.is_affine() for entry in entries):
            return None
        return norm(entries, 2) if len(matrix) == 1 else SpectralNorm(len(matrix)).of(entries), {}
    _, singular, directions = np.linalg.svd(np.array(ratios, float), full_matrices=False)
    return float(singular[0]) * absolute(unit), dict(zip(used, directions[0].tolist(), strict=True))


def _bound(growth: Polynomial, space: Space) -> Polynomial:
    """An upper bound on κ, by the triangle inequality."""
    parts = [affine_steepness(space.slope(growth), space).rate]
    for active, scale in growth.grouped(UNCERTAIN).items():
        if active and isinstance(active[0], Application):
            rates = _argument_bounds(active[0].arguments, space)
            parts.append(scale * active[0].atom.of(rates))
    return Polynomial.sum(parts)


def _argument_bounds(arguments: Sequence[Polynomial], space: Space) -> list[Polynomial]:
    convex = (-a if flaw(a, CONVEX, UNCERTAIN, space.decisions) else a for a in arguments)
    return [_bound(argument, space) for argument in convex]
