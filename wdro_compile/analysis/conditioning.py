"""The summands of a loss that holds fixed or discrete coordinates.

At each value of the discrete ones the loss is an ordinary one, with the fixed ones as coefficients.
It is analysed as such, and each of its pieces is then told what reaching that value costs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wdro_compile.algebra.atom import BY_MAGNITUDE, CONVEX, Application, applied
from wdro_compile.algebra.coefficient import Coefficient
from wdro_compile.algebra.curvature import flaw
from wdro_compile.algebra.evaluation import Points
from wdro_compile.algebra.polynomial import (
    DECISION,
    FIXED,
    UNCERTAIN,
    Factor,
    Polynomial,
    Variable,
    product,
)
from wdro_compile.analysis.closed_forms import closed_for_any_radius
from wdro_compile.analysis.coefficients import as_data
from wdro_compile.analysis.discrete_values import distinct_rows
from wdro_compile.analysis.lipschitz import NotLipschitz, affine_steepness, modulus
from wdro_compile.analysis.products import TooManyPieces
from wdro_compile.analysis.separability import Link, components
from wdro_compile.analysis.setting import Setting
from wdro_compile.analysis.sorting import NoSingleForm, sortable, with_worst_changes
from wdro_compile.analysis.splitting import Splitter
from wdro_compile.analysis.summands import outcome_summand, summand_of, summands
from wdro_compile.arrays import Floats
from wdro_compile.atoms.registry import gathered
from wdro_compile.atoms.second_stage import RightHandRecourse, SampledRecourse
from wdro_compile.ceilings import limits
from wdro_compile.errors import ModelError
from wdro_compile.language.terms import WorstOutcome
from wdro_compile.pieces.closed import CornerPiece, EndPiece, SumPiece
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.conditional import ConditionalPiece, at_value, slope_holds_data
from wdro_compile.pieces.lipschitz import LipschitzPiece, Steepness
from wdro_compile.pieces.piece import Piece, Summand
from wdro_compile.pieces.unconfined import UnconfinedPiece
from wdro_compile.transport.discrete import FiniteSet, combinations, count_of_combinations
from wdro_compile.transport.space import Space

_FEW_VALUES = 16  # combinations, which are listed before sorting is tried
_FEW_SLOPES = 20_000  # entries over all samples, which may each have a column
_HULL_RANK = 4  # convex hulls get slow in more dimensions


def holds_restricted(polynomial: Polynomial, space: Space) -> bool:
    used = space.support.coordinates_in(polynomial) if space.discrete.coordinates else ()
    return bool(polynomial.roles & FIXED) or not space.discrete.coordinates.isdisjoint(used)


def conditional_summands(loss: Polynomial, setting: Setting) -> tuple[Summand, ...]:
    """Those of what a term takes the expectation of, or for `always` the largest value."""
    space, is_profit = setting.space, setting.term.sense < 0
    is_outcome = isinstance(setting.term, WorstOutcome)
    everything = tuple(range(len(space.support.variables)))
    if is_outcome or space.discrete.sets_of(space.support.coordinates_in(loss)):
        parts = [(everything, loss)] if is_outcome else _separated(loss, space)
        return tuple(_over_values(part, coordinates, setting) for coordinates, part in parts)
    found = []
    for summand in summands(_with_known_costs(loss, space), space, is_profit):
        coordinates = tuple(sorted({*summand.coordinates, *space.discrete.fixed}))
        pieces, requirements = _conditioned(summand, {}, setting, {}, [])
        found.append(Summand(coordinates, (*pieces,), (*requirements,)))
    return tuple(found)


def _separated(loss: Polynomial, space: Space) -> list[tuple[Link, Polynomial]]:
    """Addends that share nothing but fixed coordinates, so that their values do not multiply."""
    size, groups = len(space.support.variables), loss.grouped(UNCERTAIN)
    links = {active: space.support.coordinates_in(product(active)) for active in groups}
    ties = [
        *space.support.links,
        *space.norm.links(),
        *(s.coordinates for s in space.discrete.sets),
    ]
    labels = components(size, [*links.values(), *ties]) if space.order == 1 else [0] * size
    parts: dict[int, list[Polynomial]] = {labels[link[0]]: [] for link in links.values() if link}
    for active, scale in groups.items():
        parts[labels[links[active][0]] if active else next(iter(parts))].append(
            product(active) * scale
        )
    fixed = set(space.discrete.fixed)
    return [
        (tuple(j for j in range(size) if labels[j] == label or j in fixed), Polynomial.sum(own))
        for label, own in parts.items()
    ]


def _over_values(loss: Polynomial, coordinates: Link, setting: Setting) -> Summand:
    space = setting.space
    sets = space.discrete.sets_of(space.support.coordinates_in(loss))
    if count_of_combinations(sets) > _FEW_VALUES and len(many := sortable(loss, sets, space)) > 1:
        with suppress(NoSingleForm):
            listed = [own for own in sets if not any(own is other for other in many)]
            return _listed(loss, coordinates, setting, listed, many)
    return _listed(loss, coordinates, setting, sets, [])


def _listed(
    loss: Polynomial,
    coordinates: Link,
    setting: Setting,
    sets: Sequence[FiniteSet],
    many: Sequence[FiniteSet],
) -> Summand:
    """A piece for each combination of `sets`. The `many` others stay as the sample has them."""
    space, variables = setting.space, setting.space.support.variables
    check_combinations(sets, space)
    data: dict[Factor, int] = {}
    for own in many:
        for j, column in zip(own.coordinates, own.values.T, strict=True):
            atom = Coefficient(float(column.min()), float(column.max()))
            data[Application(atom, (*as_data([variables[j]]).values(),))] = j
    unlisted = {variables[j]: Polynomial.of(factor) for factor, j in data.items()}
    pieces, requirements, domains = list[Piece](), list[Polynomial](), set()
    for chosen in combinations(sets):
        values = {variables[j]: value for j, value in chosen.items()}
        numbers = {variable: Polynomial.of(value) for variable, value in values.items()}
        own_loss = _with_known_costs(loss.substituted(numbers | unlisted), space)
        if not all(map(math.isfinite, own_loss.terms.values())):
            raise ModelError(
                "the loss is undefined at a value of the discrete symbols.",
                where=", ".join(f"{variable} = {value:g}" for variable, value in values.items()),
                remedy="leave that value out of the samples and the support",
            )
        if isinstance(setting.term, WorstOutcome):
            summand = outcome_summand(own_loss, space, setting.radius)
        else:
            splitter = Splitter(space.region)
            summand = summand_of(own_loss, coordinates, space, setting.term.sense < 0, splitter)
        found = _conditioned(summand, values, setting, data, many)
        pieces, requirements = pieces + found[0], requirements + found[1]
        domains.add(frozenset(_with_domains(own_loss)))
    if space.order == math.inf and len(domains) > 1:
        raise ModelError(
            "at order ∞, the decisions for which the loss is finite depend on a discrete symbol.",
            where=next(factor for own in domains for factor in own),
            remedy="use a finite order, whose ball contains this one",
        )
    return Summand(coordinates, (*pieces,), (*dict.fromkeys(requirements),))


def _with_known_costs(loss: Polynomial, space: Space) -> Polynomial:
    """A second stage has one dual polyhedron if its costs are numbers, but for a common factor."""

    def image(factor: Factor) -> Polynomial:
        if not isinstance(factor, Application) or factor.roles == FIXED:
            return Polynomial.of(factor)
        atom, arguments = factor.atom, [argument.replaced(image) for argument in factor.arguments]
        if isinstance(atom, SampledRecourse):
            costs, sides = (
                arguments[: len(atom.stage.symbols)],
                arguments[len(atom.stage.symbols) :],
            )
            unit = next(filter(None, costs), Polynomial.of(1.0))
            unit *= space.region.sign(unit)
            ratios = [cost.ratio_to(unit) for cost in costs] if unit else [None]
            if not unit.roles & ~FIXED and None not in ratios:
                plain = RightHandRecourse(atom.stage, tuple(ratio or 0.0 for ratio in ratios))
                if plain.at([np.zeros(1)] * len(sides))[0] > -math.inf:
                    return unit * plain.of(sides, factor.source)
        return atom.of(arguments, factor.source)

    has_stage = any(applied(factor, SampledRecourse) for factor in loss.descendants())
    return gathered(loss.replaced(image) if has_stage else loss, space.region)


def check_combinations(sets: Sequence[FiniteSet], space: Space) -> None:
    if (count := count_of_combinations(sets)) > limits.pieces:
        raise TooManyPieces(
            f"the discrete symbols have more than {limits.pieces:,} combinations of values.",
            where=", ".join(str(space.support.variables[s.coordinates[0]]) for s in sets[:3]),
            because=f"all {count:.3g} need listing, unless a symbol's changes all cost the same, "
            "and the symbols enter each piece of a loss through one linear form",
            remedy="fix some of them, let them move continuously, or raise wd.limits.pieces",
        )


def _with_domains(loss: Polynomial) -> Iterator[Application]:
    functions = (f for f in loss.descendants() if isinstance(f, Application) and f.roles & DECISION)
    return (function for function in functions if function.atom.domain(function.arguments))


def _conditioned(
    summand: Summand,
    values: dict[Variable, float],
    setting: Setting,
    data: dict[Factor, int],
    many: Sequence[FiniteSet],
) -> tuple[list[Piece], list[Polynomial]]:
    """Its pieces at these values, and the requirements that are the same for all samples.

    No search knows of these coordinates, so an open piece gets its rows now.
    """
    space, has_changes = setting.space, bool(values or many)
    linked = {space.support.variables[j] for j in space.discrete.in_continuous_blocks(space.norm)}
    in_domain = frozenset(linked.intersection(values))
    pins = tuple(at_value(variable, values[variable]) for variable in values if variable in linked)

    def conditioned(piece: Piece, whole: Polynomial) -> Iterator[ConditionalPiece]:
        _check(piece, space, has_changes, pins)
        if pins:
            piece = ConcavePiece(piece.loss, (*piece.conditions, *pins))
        if not (isinstance(setting.term, WorstOutcome) or whole in excesses):
            piece = _with_shared_modulus(piece, setting, data)
        found = with_worst_changes(piece, data, many, space) if many else [(piece, None)]
        for inner, changes in found:
            loss = whole if isinstance(piece, CornerPiece) else piece.loss
            yield ConditionalPiece(loss, inner, space, values, in_domain, changes)

    pieces, excesses = list[ConditionalPiece](), dict.fromkeys(summand.requirements)
    for whole in summand.pieces:
        alone = Summand(summand.coordinates, (whole,))
        closed = closed_for_any_radius(
            alone, setting, may_split=space.order == 1 or not has_changes
        )
        pieces += (own for piece in closed.pieces for own in conditioned(piece, whole.loss))
        excesses |= dict.fromkeys(closed.requirements)
    common = [e for e in excesses if space.cost.has_price and not e.roles & FIXED]
    others = (own for e in excesses if e not in common for own in conditioned(ConcavePiece(e), e))
    return [replace(pieces[0], requirements=(*others,)), *pieces[1:]], common


def _check(piece: Piece, space: Space, has_changes: bool, pins: Sequence[object]) -> None:
    """Refuse a kind of piece whose rows cannot take a change's distance, or a sample's data."""
    curved = (f for f in piece.loss.descendants() if f.arguments and f.roles & UNCERTAIN)
    culprit = next(curved, piece.loss)
    if pins and type(piece) is not ConcavePiece:
        raise ModelError(
            "the norm ties a symbol with a finite support to continuous ones, and the loss is "
            "curved and convex in those.",
            where=culprit,
            remedy="use the 1-norm or a BlockNorm that keeps them apart, or give the symbol a "
            "cost in `discrete`",
        )
    if has_changes and space.order > 1 and not isinstance(piece, ConcavePiece | EndPiece):
        raise ModelError(
            f"at order {space.order:g}, no convex program is known for this loss where discrete "
            "and continuous symbols both move.",
            where=culprit,
            remedy="name the discrete symbols in `fixed`, or use a piecewise affine loss",
        )
    inner = [p for own in piece.addends for p in own.pieces] if isinstance(piece, SumPiece) else []
    for own in inner:
        _check(own, space, has_changes, pins)
    takes_data = isinstance(
        piece, ConcavePiece | LipschitzPiece | EndPiece | UnconfinedPiece | SumPiece
    )
    is_shared = inner and any(
        s.rate.roles & FIXED for p in inner for s in getattr(p, "steepness", ())
    )
    if piece.loss.roles & FIXED and (piece.overestimates or is_shared or not takes_data):
        raise ModelError(
            "no program is known for this function where its coefficients differ among samples.",
            where=culprit,
            remedy="use a piecewise affine loss; or declare a ball for each value of the fixed "
            "symbols, as the sum of their terms, weighted by their shares, is a safe bound",
        )


def _with_shared_modulus(piece: Piece, setting: Setting, data: dict[Factor, int]) -> Piece:
    """At order 1 the price must reach every sample's modulus, of which few are distinct."""
    space, loss = setting.space, piece.loss
    if piece.is_affine and space.order == 1 and slope_holds_data(loss):
        slope = space.slope(loss)
        is_free = not space.support.around(slope)[1] and all(
            space.support.lower[j] == -math.inf == -space.support.upper[j] for j in slope
        )
        has_decisions = any(entry.roles & DECISION for entry in slope.values())
        is_free &= space.norm.is_absolute or space.support.is_whole_space
        if is_free and (has_decisions or len(slope) * len(setting.samples) > _FEW_SLOPES):
            piece = LipschitzPiece(loss, (affine_steepness(slope, space),))
    if not isinstance(piece, LipschitzPiece):
        return piece
    rates: dict[object, Steepness] = {}
    for own in piece.steepness:
        if not data.keys().isdisjoint(own.rate.descendants()):
            raise NoSingleForm
        for found in _at_the_samples(own, piece, setting) if own.rate.roles & FIXED else [own]:
            ray = None if found.ray is None else found.ray.tobytes()
            rates.setdefault((_unsigned(found.rate), ray), found)
    return replace(piece, steepness=(*rates.values(),))


def _unsigned(rate: Polynomial) -> object:
    """The same for the norms of opposite slopes. Solvers stall on a cone that they get twice."""
    scale, factor = rate.single() or (0.0, None)
    if not isinstance(factor, Application) or factor.atom.monotonicity != BY_MAGNITUDE:
        return rate
    return scale, factor.atom, tuple(frozenset((a, -a)) for a in factor.arguments)


def _at_the_samples(own: Steepness, piece: Piece, setting: Setting) -> Iterator[Steepness]:
    space, rate = setting.space, own.rate
    variables = rate.variables(FIXED)
    rows = distinct_rows(setting.samples, [space.support.coordinates[v] for v in variables])

    def at(polynomial: Polynomial, row: Floats) -> Polynomial:
        numbers = dict(zip(variables, map(Polynomial.of, row.tolist()), strict=True))
        return gathered(polynomial.substituted(numbers), space.region)

    if rate.roles & DECISION:
        for row in _extreme(rate, variables, rows, space):
            yield Steepness(at(rate, row), own.ray)
        return
    rates = Points.rows(variables, rows).value(rate)
    yield Steepness(Polynomial.of(float(rates.max())), own.ray)
    with suppress(NotLipschitz):  # for the directions in which a worst case escapes
        for row in rows[np.argsort(-rates)[:_FEW_VALUES]]:
            found, _ = modulus(at(piece.loss, row), space)
            yield from (s for s in found if s.rate.is_constant and s.rate.constant <= rates.max())


def _extreme(rate: Polynomial, variables: list[Variable], rows: Floats, space: Space) -> Floats:
    """The rows at which a rate can be largest. If it is convex in them, the vertices suffice."""
    from scipy.spatial import ConvexHull, QhullError

    def bare(factor: Factor) -> Polynomial:
        if not isinstance(factor, Application):
            return Polynomial.of(factor)
        arguments = [argument.replaced(bare) for argument in factor.arguments]
        return arguments[0] if isinstance(factor.atom, Coefficient) else factor.atom.of(arguments)

    if len(rows) <= _FEW_VALUES or flaw(rate.replaced(bare), CONVEX, FIXED, space.decisions):
        return rows
    if len(variables) == 1:
        return rows[[0, -1]]
    with suppress(QhullError):
        return rows[ConvexHull(rows).vertices] if len(variables) <= _HULL_RANK else rows
    return rows
