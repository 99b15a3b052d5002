"""Read `bind` into one Pyomo expression or number per symbol."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
import sympy as sp
from pyomo.core.base.component import ComponentBase
from pyomo.core.expr.numvalue import NumericValue

from wdro_compile.data.samples import is_pandas, real_number
from wdro_compile.embedding.component_symbols import ComponentSymbol, members
from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.axes import Axes
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.expressions import symbols_in
from wdro_compile.language.terms import Term
from wdro_compile.language.vector import Vector


def targets(term: Any, given: Mapping[sp.Symbol, Any], block: Any) -> dict[sp.Symbol, Any]:
    """What each free symbol of the term stands for: a linear expression, or a float."""
    uncertain = {symbol for part in term.atoms(Term) for symbol in part.ambiguity.symbols}
    if wrong := sorted(uncertain & given.keys(), key=str):
        raise ModelError(
            "an uncertain symbol is bound to a part of the Pyomo model.",
            where=wrong[0],
            because="it takes its values from the ball",
            remedy="bind the decisions only",
        )
    found = {}
    for symbol in sorted(term.free_symbols - uncertain, key=lambda symbol: symbol.name):
        found[symbol] = given.get(symbol)
        if found[symbol] is None and isinstance(symbol, ComponentSymbol):
            found[symbol] = symbol.component_near(block)
        elif found[symbol] is None and is_parameter(symbol):
            found[symbol] = symbol.block.value[symbol.position]
    if missing := [symbol for symbol, target in found.items() if target is None]:
        has_namesake = missing[0].name in {symbol.name for symbol in given.keys() - found.keys()}
        raise ModelError(
            "a symbol of the term is not bound to anything in the Pyomo model.",
            where=", ".join(map(str, missing)),
            because="`bind` has a symbol of that name with other assumptions" * has_namesake,
            remedy="add it to `bind`, or take it from wd.pyomo_symbols(component)",
        )
    return {symbol: _linear(symbol, target) for symbol, target in found.items()}


def by_symbol(bind: Any) -> dict[sp.Symbol, Any]:
    """What `bind` pairs each symbol with."""
    if bind is not None and not isinstance(bind, Mapping):
        raise ModelError(
            "`bind` must be a dictionary.", where=repr(bind), remedy="write bind={x: model.x}"
        )
    given: dict[sp.Symbol, Any] = {}
    for key, target in (bind or {}).items():
        symbols = symbols_in(key, "a key of `bind`")
        if isinstance(key, Array) and key.ndim > 1:
            parts = _along_axes(key.axes, target)
        else:
            is_axis = isinstance(key, Array) and key.ndim == 1
            labels = key.axes.labels[0] if is_axis else isinstance(key, Vector) and key.labels
            parts = _by_label(labels, target) if labels else list(_in_order(target))
        if len(parts) != len(symbols):
            raise ModelError(
                f"`bind` pairs {len(symbols)} symbols with {len(parts)} parts of the Pyomo model.",
                where=", ".join(map(str, symbols)),
                remedy="give both the same size, or label a vector with the indices that it needs",
            )
        for symbol, part in zip(symbols, parts, strict=True):
            if symbol in given:
                raise ModelError("a symbol is bound twice.", where=symbol, remedy="bind it once")
            given[symbol] = part
    return given


def _keyed(target: Any) -> dict[Hashable, Any] | None:
    if isinstance(target, Mapping) or is_pandas(target, "Series"):
        return dict(target.items())
    return members(target)


def _along_axes(axes: Axes, target: Any) -> list[Any]:
    """The part for each entry: by label on an axis that has them, and in order on the others."""
    table = dict(_indexed(target))
    widths = [len(_flat(labels[0])) if labels else 1 for labels in axes.labels]
    if any(len(index) != sum(widths) for index in table):
        if not any(axes.labels) and all(len(index) == 1 for index in table):
            return list(_in_order(target))
        return _by_label([_flat(axes.index(at)) for at in range(axes.size)], target)
    along: list[list[tuple[Any, ...]]] = []
    for labels, extent, end in zip(axes.labels, axes.shape, np.cumsum(widths), strict=True):
        if labels:
            along.append([*map(_flat, labels)])
            continue
        seen = dict.fromkeys(index[end - 1] for index in table)
        if len(seen) != extent:
            raise ModelError(
                f"`bind` pairs an axis of {extent} entries with {len(seen)} indices.",
                where=f"axis {len(along)} of {axes}",
                remedy="put the axes in the same order, or label them with the indices they need",
            )
        are_positions = seen.keys() == {*range(extent)}
        _check_order(target, not are_positions)
        along.append([(at,) for at in (range(extent) if are_positions else seen)])
    return _by_label([sum(index, ()) for index in product(*along)], table)


def _indexed(target: Any, prefix: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """The scalars in any nesting of containers, each with one flat index as in Pyomo."""
    if is_pandas(target, "DataFrame"):
        keyed: Any = dict(target.iterrows())
    elif (keyed := _keyed(target)) is None and isinstance(target, list | tuple | np.ndarray):
        keyed = dict(enumerate(target))
    if keyed is None:
        yield prefix, target
    for key, part in (keyed or {}).items():
        yield from _indexed(part, prefix + _flat(key))


def _flat(label: Any) -> tuple[Any, ...]:
    return sum(map(_flat, label), ()) if isinstance(label, tuple) else (label,)


def _check_order(target: Any, needs_order: bool) -> None:
    is_indexed = needs_order and isinstance(target, ComponentBase)
    # A product with a range in it calls itself unordered, so each factor is asked.
    factors = target.index_set().subsets() if is_indexed else ()
    if isinstance(target, set | frozenset) or not all(factor.isordered() for factor in factors):
        raise ModelError(
            "symbols without labels are bound to something that has no order.",
            where=target,
            remedy="label the vector with the indices, or pass a list",
        )


def _in_order(target: Any) -> Iterator[Any]:
    """The scalars in any nesting of containers."""
    keyed = _keyed(target)
    _check_order(target, bool(keyed))
    if keyed is not None:
        positions = range(len(keyed))
        target = [keyed[key] for key in (positions if keyed.keys() == set(positions) else keyed)]
    if isinstance(target, Iterable) and not isinstance(target, str | ComponentBase):
        for part in target:
            yield from _in_order(part)
    else:
        yield target


def _by_label(labels: Sequence[Hashable], target: Any) -> list[Any]:
    """The part for each label: the one with that key, or else the only one that is called so."""
    is_variable = isinstance(target, pyo.Var) and target.is_constructed()
    if is_variable and all(label in target.index_set() for label in labels):
        return [target[label] for label in labels]  # a sparse one gets no other members
    keyed = _keyed(target)
    if keyed is not None and all(label in keyed for label in labels):
        return [keyed[label] for label in labels]
    called: dict[Hashable, list[Any]] = {}
    for part in _in_order(target) if keyed is None else keyed.values():
        for name in _names(part, with_entries=keyed is None):
            called.setdefault(name, []).append(part)
    if unmatched := [label for label in labels if len(called.get(label, ())) != 1]:
        raise ModelError(
            "some labels match no single part of what it is bound to.",
            where=unmatched[:10],
            because="a labelled vector or array binds by label, never by position"
            + (f", and the indices begin {list(keyed)[:5]}" if keyed else ""),
            remedy="label it with the indices, or bind it to {label: expression}",
        )
    return [called[label][0] for label in labels]


def _names(part: Any, with_entries: bool) -> set[Hashable]:
    """A member's index and perhaps the entries of that, or a scalar's own name."""
    if not isinstance(part, ComponentBase):
        return set()
    index = part.index()
    if index is None:
        return {part.local_name}
    return {index, *index} if with_entries and isinstance(index, tuple) else {index}


def _linear(symbol: sp.Symbol, target: Any) -> Any:
    if not isinstance(target, NumericValue):
        if not isinstance(target, sp.Basic) and (number := real_number(target)) is not None:
            return number
    elif target.is_constant():
        return float(pyo.value(target))
    elif target.polynomial_degree() in (0, 1):
        return target
    raise ModelError(
        "a symbol is bound to something other than a linear Pyomo expression.",
        where=f"{symbol}: {target}",
        remedy="bind it to a variable, a parameter, a number or a linear expression of them",
    )
