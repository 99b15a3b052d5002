"""The coordinates of a ball that do not move freely: fixed, discrete, or on a finite support."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.data.samples import checked_samples, is_pandas, real_number
from wdro_compile.errors import ModelError
from wdro_compile.language.entry import dimensions
from wdro_compile.language.expressions import symbols_in
from wdro_compile.language.norm_reading import resolved
from wdro_compile.language.norms import Block, Norm

Point = dict[sp.Symbol, float]


@dataclass(frozen=True, eq=False)
class Restrictions:
    """
    Attributes:
        costs: What a change of each discrete symbol adds to the distance.
        finite_sets: The sets of points that the support lists, each in some of the symbols.
        relations: Those of the support that hold any of these symbols.
    """

    fixed: frozenset[sp.Symbol] = frozenset()
    costs: Mapping[sp.Symbol, float] = field(default_factory=dict)
    finite_sets: tuple[list[Point], ...] = ()
    relations: tuple[Any, ...] = ()

    @property
    def symbols(self) -> set[sp.Symbol]:
        listed = (symbol for points in self.finite_sets for symbol in points[0])
        return {*self.fixed, *self.costs, *listed}

    def __bool__(self) -> bool:
        return bool(self.fixed or self.costs or self.finite_sets)


def restricted(
    symbols: Sequence[sp.Symbol], fixed: Any, discrete: Any, support: Sequence[Any]
) -> tuple[Restrictions, tuple[Any, ...]]:
    """The restrictions that a user declared, and the support of the other symbols."""
    is_empty = fixed is None or (isinstance(fixed, list | tuple) and not fixed)
    never_moving = frozenset(() if is_empty else _own(fixed, symbols, "fixed"))
    costs: dict[sp.Symbol, float] = {}
    if discrete is not None and not isinstance(discrete, Mapping):
        raise ModelError(
            "`discrete` must give a cost to each of its symbols.",
            where=f"discrete={discrete!r}",
            remedy="pass a dictionary, such as {label: 1.0}",
        )
    for key, cost in (discrete or {}).items():
        members = _own(key, symbols, "discrete")
        if twice := [s for s in members if s in costs or s in never_moving]:
            raise ModelError(
                "a symbol is named twice in `fixed` and `discrete`.",
                where=twice[0],
                remedy="name it once",
            )
        costs |= zip(members, _costs(cost, members), strict=True)
    never_moving |= {symbol for symbol, cost in costs.items() if cost == math.inf}
    costs = {symbol: cost for symbol, cost in costs.items() if cost < math.inf}
    choices = (_points(r) for r in support if isinstance(r, sp.Or | sp.Contains))
    finite_sets = tuple(p for p in choices if p and p[0].keys() <= set(symbols))
    held = Restrictions(never_moving, costs, finite_sets).symbols
    own = [relation for relation in support if held and relation.free_symbols & held]
    rest = tuple(relation for relation in support if relation not in own) if own else (*support,)
    for relation in own:
        used = relation.free_symbols
        if not (used <= never_moving or used <= held - never_moving):
            raise ModelError(
                "the support ties a fixed or discrete symbol to one of another kind.",
                where=relation,
                because="each kind must range over the same set whatever the others are",
                remedy="leave that relation out, which is safe; or make the gap between its sides "
                "the uncertain symbol, and bound that",
            )
    own = [_spelled_out(relation) for relation in own]
    return Restrictions(never_moving, costs, finite_sets, tuple(own)), rest


def norm_beside(norm: Any, symbols: Sequence[sp.Symbol], restrictions: Restrictions) -> Norm:
    """The declared norm, with a block of its own for each symbol that it does not cover."""
    apart = restrictions.fixed.union(restrictions.costs)
    places = [j for j, symbol in enumerate(symbols) if symbol not in apart]
    if not places:
        return resolved(1, symbols)
    own = resolved(norm, [symbols[j] for j in places])
    if not own.is_absolute and restrictions.symbols - apart:
        raise ModelError(
            "a norm that is scaled by a matrix cannot cover a symbol with a finite support.",
            where=min(restrictions.symbols - apart, key=str),
            remedy="scale the norm by a vector, or give the symbol a cost in `discrete`",
        )
    if not apart:
        return own
    blocks = [Block(tuple(places[j] for j in block.coordinates), block.p) for block in own.blocks]
    blocks += [Block((j,), 1.0) for j, symbol in enumerate(symbols) if symbol in apart]
    scale = np.ones(len(symbols)) if own.is_absolute else np.eye(len(symbols))
    scale[np.ix_(*[places] * scale.ndim)] = own.scale
    return Norm(tuple(blocks), scale)


def _own(value: Any, symbols: Sequence[sp.Symbol], name: str) -> tuple[sp.Symbol, ...]:
    ordered = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    members = symbols_in(ordered, f"what `{name}` names")
    if strays := set(members).difference(symbols):
        raise ModelError(
            f"`{name}` names a symbol that is not one of the ball's.",
            where=min(strays, key=str),
            remedy="list it in `xi` too, with its column in the samples",
        )
    return members


def _costs(cost: Any, members: Sequence[sp.Symbol]) -> list[float]:
    if (number := real_number(cost)) is not None:
        costs = [number] * len(members)
    elif isinstance(cost, list | tuple | np.ndarray) or is_pandas(cost, "Series"):
        row = cost.to_frame().T if is_pandas(cost, "Series") else [cost]
        fits = np.size(cost) == len(members)
        costs = checked_samples(row, dimensions(members)).values[0].tolist() if fits else []
    else:
        costs = []
    if not (costs and all(own > 0 for own in costs)):
        raise ModelError(
            "the cost of changing a discrete symbol must be a positive number.",
            where=f"{members[0]}: {cost!r}",
            remedy="pass one number, or one for each entry, in the units of the radius",
        )
    return costs


def _spelled_out(relation: Any) -> Any:
    def is_listing(node: Any) -> bool:
        return isinstance(node, sp.Contains) and _is_finite(node.args[1])

    def equations(node: Any) -> Any:
        return sp.Or(*(sp.Eq(node.args[0], value) for value in node.args[1]))

    return relation.replace(is_listing, equations)


def _is_finite(values: Any) -> bool:
    return isinstance(values, sp.FiniteSet | sp.Range) and bool(values.is_finite_set)


def _points(relation: Any) -> list[Point] | None:
    """The points at which a relation holds, if it does nothing but list them."""
    if isinstance(relation, sp.Contains) and _is_finite(relation.args[1]):
        return _points(_spelled_out(relation))
    if isinstance(relation, sp.Eq):
        symbol, value = sorted(relation.args, key=lambda side: not side.is_Symbol)
        number = real_number(value) if value.is_number else None
        return [{symbol: number}] if symbol.is_Symbol and number is not None else None
    if not isinstance(relation, sp.And | sp.Or):
        return None
    found: list[Point] = [{}] if isinstance(relation, sp.And) else []
    for part in map(_points, relation.args):
        if not part:
            return None
        if isinstance(relation, sp.Or):
            found += part
        else:
            found = [a | b for a in found for b in part if a | b == b | a]
    return found if all(point.keys() == found[0].keys() for point in found) else None
