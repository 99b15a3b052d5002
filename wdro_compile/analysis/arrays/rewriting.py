"""Rewrite coefficients so that more of their entries are alike, or their sums stay short."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.forms import Family, Forms, Terms, is_parametric
from wdro_compile.arrays import Flags, Floats, Integers
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import Block, Function, Symbols
from wdro_compile.language.array.coefficients import Coefficients

_LONGEST_SUM = 3  # of one function's entries, that a generic entry writes out
_WIDEST_MAXIMUM = 8  # likewise, of arguments


@dataclass(frozen=True, eq=False)
class Epigraph(Symbols):
    """Decisions of our own, which bound the entries of a function."""

    function: Function = field(kw_only=True)


class Bound(NamedTuple):
    """A slack that keeps an epigraph on the safe side, with a row for each of the entries."""

    slack: Coefficients
    entries: Family


class _Use(NamedTuple):
    """The terms that hold one entry of a function times nothing but parameters."""

    chosen: Integers
    positions: Integers
    terms: Terms


def is_homogeneous(block: Function) -> bool:
    """Whether a positive factor can move into the arguments."""
    return _is(block, sp.Max) or _is(block, sp.Min) or _is(block, sp.Abs)


def with_factors_inside(coefficients: Coefficients, forms: Forms, is_family: bool) -> Coefficients:
    """c·max(a, b) as ±max(|c|·a, |c|·b), where c holds parameters or differs among the entries."""
    for at, block in _functions(coefficients):
        if not is_homogeneous(block) or (use := _use(coefficients, at, forms)) is None:
            continue
        if not (use.terms.parameters.any() or (is_family and np.ptp(np.abs(use.terms.values)))):
            continue
        (rows, factors, values), signs = coefficients.terms(), forms.signs(use.terms)
        others = np.where(coefficients.owners(factors[use.chosen]) == at, 0, factors[use.chosen])
        count = len(use.chosen)
        sizes = Coefficients.collected(
            coefficients.blocks, count, np.arange(count), others, signs * use.terms.values
        )
        arguments = (block.width * use.positions[:, None] + np.arange(block.width)).ravel()
        scaled = block.argument.take(arguments) * sizes.take(
            np.repeat(np.arange(count), block.width)
        )
        factors[use.chosen], values = 0, values.copy()
        factors[use.chosen, 0], values[use.chosen] = (
            coefficients.starts[-1] + np.arange(count),
            signs,
        )
        blocks = (*coefficients.blocks, Function(block.head, scaled, block.width))
        coefficients = Coefficients.collected(blocks, coefficients.size, rows, factors, values)
    return coefficients


def with_epigraphs(
    slack: Coefficients, is_equality: bool, forms: Forms, keeps: set[Block], made: list[Epigraph]
) -> tuple[Coefficients, list[Bound]]:
    """A slack whose long sums of a function's entries are sums of new decisions, and the slacks
    that keep those decisions on the safe side of the function. The analysis checks that side.

    Args:
        keeps: Functions to leave as they are.
    """
    blocks, bounds = list(slack.blocks), list[Bound]()
    for at, block in _functions(slack):
        if block in keeps or is_equality or (use := _use(slack, at, forms)) is None:
            continue
        counts, terms = np.bincount(use.terms.entries, minlength=slack.size), use.terms
        is_short = counts.max() <= _LONGEST_SUM and (
            block.width <= _WIDEST_MAXIMUM or not is_homogeneous(block)
        )
        if (
            is_short
            and not terms.parameters.any()
            and (slack.size == 1 or not np.ptp(np.abs(terms.values)))
        ):
            continue
        blocks[at] = epigraph = Epigraph(
            f"_epigraph{len(made) + 1}", block.axes or Axes.plain((block.size,)), function=block
        )
        made.append(epigraph)
        signs = forms.signs(terms)
        for sign in np.unique(signs).tolist():
            bounds.append(_bound(block, epigraph, np.unique(use.positions[signs == sign]), sign))
    return replace(slack, blocks=tuple(blocks)), bounds


def _bound(block: Function, epigraph: Epigraph, positions: Integers, sign: float) -> Bound:
    """The slack of  epigraph ≤ function,  or with a negative sign of the reverse."""
    decisions = Coefficients.of(epigraph)
    if _is(block, sp.Min if sign > 0 else sp.Max):
        arguments = (block.width * positions[:, None] + np.arange(block.width)).ravel()
        own: Coefficients = block.argument.take(arguments)
        slack = (own - decisions.take(arguments // block.width)).scaled(sign)
        return Bound(slack, Family.whole(Axes.plain((slack.size,))))
    slack = (Coefficients.of(block).take(positions) - decisions.take(positions)).scaled(sign)
    return Bound(slack, Family(epigraph.axes, positions))


def _functions(coefficients: Coefficients) -> Iterator[tuple[int, Function]]:
    used = {block for block in coefficients.used_blocks if isinstance(block, Function)}
    for at, block in enumerate(coefficients.blocks):
        if isinstance(block, Function) and block in used and not is_parametric(block):
            yield at, block


def _use(coefficients: Coefficients, at: int, forms: Forms) -> _Use | None:
    """None if the function is also multiplied by something else."""
    rows, factors, values = coefficients.terms()
    (chosen,) = np.nonzero((coefficients.owners(factors) == at).any(axis=1))
    factors = factors[chosen]
    owners, parameters = coefficients.owners(factors), np.zeros_like(factors)
    is_own: Flags = owners == at
    for other in np.unique(owners[(owners >= 0) & ~is_own]).tolist():
        if not is_parametric(block := coefficients.blocks[other]):
            return None
        shift = forms.quantities.start(block) - coefficients.starts[other]
        parameters[owners == other] = factors[owners == other] + shift
    if is_own.sum() > len(chosen):
        return None
    scales: Floats = values[chosen]
    terms = Terms(rows[chosen], np.zeros_like(chosen), -np.sort(-parameters), scales)
    return _Use(chosen, factors[is_own] - coefficients.starts[at], terms)


def _is(block: Function, kind: type) -> bool:
    return isinstance(block.head, type) and issubclass(block.head, kind)
