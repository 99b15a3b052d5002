"""Cut the support into cells on which kinked functions of ξ are affine.

A payoff max(ξ − k, 0) with a weight of either sign is neither convex nor concave. On each side of
its kink it is affine, whatever the weight.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.links import linked
from wdro_compile.algebra.polynomial import DECISION, UNCERTAIN, Factor, Polynomial
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.products import check_count
from wdro_compile.atoms.cells import direction, is_empty
from wdro_compile.atoms.maximum import Maximum


@dataclass(frozen=True)
class _Cell:
    conditions: tuple[Condition, ...]
    values: Mapping[Factor, Polynomial]


def free_kinks(loss: Polynomial, region: Region) -> list[Application]:
    """The kinked functions whose weight holds decisions, and may have either sign."""
    return [kink for kink, weight in _weighted(loss) if not region.sign(weight)]


def on_cells(
    loss: Polynomial, kinks: list[Application], support: Region
) -> Iterator[tuple[tuple[Condition, ...], Polynomial]]:
    """Each cell and the loss on it. Other kinks along the same lines are straightened too."""
    lines = [line for kink in kinks if (line := _line(kink))]
    along = (kink for kink, _ in _weighted(loss) if (own := _line(kink)) and _is_among(own, lines))
    box = Region(support.bounds)
    # These share no symbols, so that every combination of their cells is a cell.
    apart = linked([*dict.fromkeys([*kinks, *along])], lambda kink: Polynomial.of(kink).variables())
    groups = [_cells(group, box) for group in apart]
    check_count(math.prod(map(len, groups)), lambda: _coupling(len(groups)))
    for cells in itertools.product(*groups):
        values = {kink: value for cell in cells for kink, value in cell.values.items()}
        yield tuple(c for cell in cells for c in cell.conditions), _straightened(loss, values)


def _coupling(count: int) -> str:
    return (
        "kinks with weights of either sign give a piece for each cell between them, and the norm, "
        f"the order, the support or a CVaR ties together those in {count} groups of symbols"
    )


def _weighted(loss: Polynomial) -> Iterator[tuple[Application, Polynomial]]:
    for active, weight in loss.grouped(UNCERTAIN).items():
        if len(active) == 1 and isinstance(factor := active[0], Application):
            if _is_kinked(factor):
                yield factor, weight
            elif factor.roles & DECISION:
                yield from itertools.chain.from_iterable(map(_weighted, factor.arguments))


def _is_kinked(factor: Factor) -> bool:
    """Whether it is a maximum of sums of variables and further such maxima, with no decisions."""
    if not (isinstance(factor, Application) and isinstance(factor.atom, Maximum)):
        return False
    monomials = (monomial for argument in factor.arguments for monomial in argument.terms)
    return factor.roles == UNCERTAIN and all(
        len(m) < 2 and all(not f.arguments or _is_kinked(f) for f in m) for m in monomials
    )


def _maxima(kinks: list[Application]) -> list[Application]:
    """Inner ones first."""
    nested = (f for kink in kinks for f in Polynomial.of(kink).descendants())
    return [factor for factor in dict.fromkeys(nested) if isinstance(factor, Application)]


def _line(kink: Application) -> Polynomial | None:
    """The one form that it depends on, if there is one."""
    arguments = (argument for inner in _maxima([kink]) for argument in inner.arguments)
    return direction(
        Polynomial({m: c for m, c in argument.terms.items() if m and not m[0].arguments})
        for argument in arguments
    )


def _is_among(line: Polynomial, lines: list[Polynomial]) -> bool:
    return any(line.ratio_to(other) for other in lines)


def _cells(kinks: list[Application], box: Region) -> list[_Cell]:
    cells = [_Cell((), {})]
    for maximum in _maxima(kinks):
        cells = [part for cell in cells for part in _by_winner(cell, maximum, box)]
        check_count(len(cells), lambda: _coupling(1))
    return cells


def _by_winner(cell: _Cell, maximum: Application, box: Region) -> list[_Cell]:
    """The parts of a cell on which each argument is the largest, but for those with no interior."""
    arguments = [*dict.fromkeys(_straightened(a, cell.values) for a in maximum.arguments)]
    parts = []
    for winner in arguments:
        leads = (Condition(winner - rival) for rival in arguments if rival is not winner)
        conditions = _tightest([*cell.conditions, *leads])
        parts.append(_Cell(conditions, {**cell.values, maximum: winner}))

    def is_solid(part: _Cell) -> bool:
        return not is_empty(tuple(replace(c, is_strict=True) for c in part.conditions), box)

    kept = [*filter(is_solid, parts)] or parts  # a flat support has no solid part
    return [replace(kept[0], conditions=cell.conditions)] if len(kept) == 1 else kept


def _tightest(conditions: list[Condition]) -> tuple[Condition, ...]:
    """Of those that face the same way, only the one that binds."""
    kept: list[Condition] = []
    for condition in (c for c in conditions if not c.is_trivial):
        slack = condition.slack
        for at, other in enumerate(kept):
            if (ratio := slack.varying.ratio_to(other.slack.varying) or 0.0) > 0:
                if slack.constant < ratio * other.slack.constant:
                    kept[at] = condition
                break
        else:
            kept.append(condition)
    return tuple(kept)


def _straightened(polynomial: Polynomial, values: Mapping[Factor, Polynomial]) -> Polynomial:
    def image(factor: Factor) -> Polynomial:
        if factor in values:
            return values[factor]
        if isinstance(factor, Application) and factor.roles & UNCERTAIN:
            arguments = [_straightened(argument, values) for argument in factor.arguments]
            return factor.atom.of(arguments, factor.source)
        return Polynomial.of(factor)

    return polynomial.replaced(image)
