"""Check the transport cost that a user declared, and reduce it to a `Norm`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from wdro_compile.arrays import Floats
from wdro_compile.data.columns import fill_shape
from wdro_compile.data.samples import checked_samples, is_pandas, is_table, real_number
from wdro_compile.errors import ModelError
from wdro_compile.language.entry import dimensions
from wdro_compile.language.expressions import symbols_in
from wdro_compile.language.norms import Block, BlockNorm, Norm, ScaledNorm

_WORST_CONDITION = 1e12


def exponent(value: Any, role: str) -> float:
    """A number from 1 to infinity, which may be written "inf"."""
    number = math.inf if isinstance(value, str) and value == "inf" else real_number(value)
    if number is None or not number >= 1:
        raise ModelError(
            f"the {role} must be one number, and at least 1.",
            where=f"{role}={value!r}",
            remedy='pass a number from 1 up, math.inf or "inf"',
        )
    return number


def resolved(norm: Any, symbols: Sequence[sp.Symbol]) -> Norm:
    """The norm that a user declared, on these symbols in their order."""
    size = len(symbols)
    if isinstance(norm, ScaledNorm):
        base = resolved(norm.base, symbols)
        return Norm(base.blocks, _product(base.scale, _checked_scale(norm.scale, symbols)))
    if isinstance(norm, BlockNorm):
        return _sum_of_blocks(norm, symbols)
    p = exponent(norm, "norm")
    if p == 1 or size == 1:
        return Norm(tuple(Block((j,), 1.0) for j in range(size)), np.ones(size))
    return Norm((Block(tuple(range(size)), p),), np.ones(size))


def _sum_of_blocks(norm: BlockNorm, symbols: Sequence[sp.Symbol]) -> Norm:
    is_several = isinstance(norm.blocks, Iterable) and getattr(norm.blocks, "shape", None) != ()
    given = norm.blocks if is_several else [norm.blocks]
    groups = [symbols_in(group, "a block of the norm") for group in given]
    listed = symbols_in(groups, "the norm")
    if set(listed) != set(symbols):
        raise ModelError(
            "the blocks of the norm must hold each uncertain symbol once.",
            where=sorted(set(listed) ^ set(symbols), key=str),
            remedy="put every symbol of the ball, and no other, in one block",
        )
    places = {symbol: place for place, symbol in enumerate(symbols)}
    parts = [([places[symbol] for symbol in group], resolved(norm.base, group)) for group in groups]
    is_diagonal = all(base.is_absolute for _, base in parts)
    scale = np.zeros((len(symbols),) * (1 if is_diagonal else 2))
    blocks = []
    for members, base in parts:
        blocks += [Block(tuple(members[j] for j in b.coordinates), b.p) for b in base.blocks]
        if is_diagonal:
            scale[members] = base.scale
        else:
            scale[np.ix_(members, members)] = _as_matrix(base.scale)
    return Norm(tuple(blocks), scale)


def _as_matrix(scale: Floats) -> Floats:
    return np.diag(scale) if scale.ndim == 1 else scale


def _product(outer: Floats, inner: Floats) -> Floats:
    if outer.ndim == inner.ndim == 1:
        return outer * inner
    product = _as_matrix(outer) @ _as_matrix(inner)
    diagonal = np.diag(product)
    return np.abs(diagonal) if np.array_equal(product, np.diag(diagonal)) else product


def _checked_scale(scale: Any, symbols: Sequence[sp.Symbol]) -> Floats:
    size = len(symbols)
    if is_pandas(scale, "DataFrame") and scale.size == size and min(scale.shape) > 1:
        scale = checked_samples([scale], dimensions(symbols)).values[0]  # shaped like the array
    elif is_table(scale):
        scale = _in_order(scale, symbols)
    try:
        array = np.array(scale, dtype=float)
    except (TypeError, ValueError):
        array = np.full(size, np.nan)
    array = np.full(size, array) if array.ndim == 0 else array
    if np.isfinite(array).all():
        is_flat = array.shape in ((size,), (size, 1))
        if (is_flat or fill_shape(dimensions(symbols), array.shape)) and (array > 0).all():
            return array.ravel()
        sizes = np.abs(array).max(axis=0, initial=0.0)
        if (
            array.shape == (size, size)
            and sizes.all()
            and np.linalg.cond(array / sizes) < _WORST_CONDITION
        ):
            return array
    raise ModelError(
        f"a norm's scale must be {size} positive numbers or an invertible matrix of that size.",
        where=repr(scale),
        because="otherwise some move of the samples would cost nothing",
        remedy="give every uncertain symbol a finite, positive cost",
    )


def _in_order(scale: Any, symbols: Sequence[sp.Symbol]) -> Any:
    """The entries or columns of a pandas object, matched to the symbols as samples are."""
    table = scale.to_frame().T if scale.ndim == 1 else scale
    ordered = checked_samples(table, dimensions(symbols)).values
    return ordered[0] if scale.ndim == 1 else ordered
