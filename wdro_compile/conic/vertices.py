"""The vertices and extreme rays of a polyhedron, by the double description method.

Unlike a convex hull code, it needs no interior point, takes unbounded and degenerate polyhedra as
they are, and can give up as soon as there are too many.

Where the bounds differ by many orders, as a penalty of 10⁹ does from a price of 0.001, floats
cannot tell the vertices apart, and the same steps run on long decimals.
"""

import decimal

import numpy as np

from wdro_compile.arrays import Flags, Floats
from wdro_compile.tolerances import ROUNDING

_ZERO = 1e-10  # relative to the terms of an inner product
_WIDEST_SPAN = 1e6  # of the bounds, that floats are trusted with
_DIGITS = 120
_DECIMAL_ZERO = 1e-60
_SLICE = 4_000_000  # entries of a matrix product that are held at once
_MOST_PAIRS = 400  # per vertex allowed; more candidate pairs than this are given up on


def vertices_and_rays(
    matrix: Floats, bound: Floats, is_equality: Flags, most: int
) -> tuple[Floats, Floats] | None:
    """Points and rays that generate {θ : matrix·θ ≤ bound}, with equality in the marked rows.

    A line of the polyhedron comes as two rays. Returns None if more than `most` are met.
    """
    # These are the extreme rays of the cone of (θ, t) with t ≥ 0 and t·bound − matrix·θ ≥ 0.
    size = matrix.shape[1] + 1
    rows = np.vstack([np.eye(size)[-1], np.column_stack([-matrix, bound])])
    equalities = np.r_[False, is_equality]
    units = _column_units(rows)
    with decimal.localcontext(decimal.Context(prec=_DIGITS)):
        if _span(rows) > _WIDEST_SPAN:
            rows, units = _decimals(rows), _decimals(units)
        found = _extreme_rays(rows * units, equalities, most)
        if found is None:
            return None
        rays, lines = found[0] * units, found[1] * units
        is_point = rays[:, -1] > 0
        points = (rays[is_point, :-1] / rays[is_point, -1:]).astype(float)
    directions = np.vstack([rays[~is_point], lines, -lines])[:, :-1].astype(float)
    return points, _normalised(directions)


def _extreme_rays(rows: Floats, equalities: Flags, most: int) -> tuple[Floats, Floats] | None:
    """The rays and the lines of a cone."""
    size = rows.shape[1]
    lines = _decimals(np.eye(size)) if rows.dtype == object else np.eye(size)
    rays, tight = lines[:0], np.zeros((0, 0), bool)
    for at in np.lexsort((np.count_nonzero(rows, axis=1), ~equalities)):
        along = _products(lines, rows[at])
        if along.any():
            lines, rays, tight = _cut_line(lines, along, rays, tight, rows[at], equalities[at])
            continue
        cut = _cut_rays(rays, tight, _products(rays, rows[at]), size - len(lines), equalities, most)
        if cut is None:
            return None
        rays, tight = cut
    return rays, lines


def _span(rows: Floats) -> float:
    """The largest bound over the least difference between two, or between one and zero."""
    sizes = np.abs(rows[:, :-1]).max(axis=1, initial=0.0)
    levels = np.unique(np.r_[0.0, np.abs(rows[sizes > 0, -1]) / sizes[sizes > 0]])
    gaps = np.diff(levels)
    return float(levels[-1] / gaps[gaps > ROUNDING * levels[1:]].min(initial=np.inf))


def _decimals(numbers: Floats) -> Floats:
    """The shortest decimals that round to the floats, so that 0.1 + 0.2 is 0.3."""
    listed = [decimal.Decimal(repr(number)) for number in numbers.ravel().tolist()]
    return np.array(listed, object).reshape(numbers.shape)


def _zero(vectors: Floats) -> Floats:
    """For each vector, the share of a sum's terms below which it has cancelled.

    Rows that are dependent but for their last digits count as dependent. That shows along the
    directions, whose last entry is zero.
    """
    if vectors.dtype != object:
        return np.full(len(vectors), _ZERO)
    shares = _decimals(np.array([_DECIMAL_ZERO, _ZERO]))
    return np.asarray(np.where(vectors[:, -1] == 0, shares[1:], shares[:1]))


def _column_units(rows: Floats) -> Floats:
    sizes, units = np.abs(rows), np.ones(rows.shape[1])
    for _ in range(10):
        scaled = sizes * units
        scaled /= np.maximum(scaled.max(axis=1, keepdims=True), np.finfo(float).tiny)
        largest = scaled.max(axis=0)
        units /= np.where(largest > 0, largest, 1.0)
    return np.asarray(np.exp2(np.round(np.log2(units))))


def _products(vectors: Floats, row: Floats) -> Floats:
    used = np.flatnonzero(row)
    products, sizes = vectors[:, used] @ row[used], np.abs(vectors[:, used]) @ np.abs(row[used])
    return np.asarray(products * (np.abs(products) > _zero(vectors) * sizes))


def _sum(first: Floats, second: Floats) -> Floats:
    total = first + second
    return _normalised(total * (np.abs(total) > _zero(total)[:, None] * np.abs(first)))


def _normalised(vectors: Floats) -> Floats:
    """Scaled to a size near 1. Floats are scaled by powers of two, which adds no rounding."""
    if vectors.dtype == object:
        return np.asarray(vectors / np.abs(vectors).max(axis=1, keepdims=True, initial=0))
    largest = np.abs(vectors).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    return np.asarray(vectors / np.exp2(np.floor(np.log2(largest))))


def _cut_line(
    lines: Floats, along: Floats, rays: Floats, tight: Flags, row: Floats, is_equality: bool
) -> tuple[Floats, Floats, Flags]:
    """The row is not level along some line. Slide all else onto the row; half the line remains."""
    chosen = int(np.abs(along).argmax())
    pivot = lines[chosen] / along[chosen]
    lines = _sum(np.delete(lines, chosen, axis=0), -np.outer(np.delete(along, chosen), pivot))
    rays = _sum(rays, -np.outer(_products(rays, row), pivot))
    if is_equality:
        return lines, rays, tight
    widened = np.ones((len(rays) + 1, tight.shape[1] + 1), bool)
    widened[:-1, :-1], widened[-1, -1] = tight, False
    return lines, np.vstack([rays, _normalised(pivot[None])]), widened


def _cut_rays(
    rays: Floats, tight: Flags, slacks: Floats, rank: int, equalities: Flags, most: int
) -> tuple[Floats, Flags] | None:
    """Keep the rays that satisfy a row, and add one where each edge crosses it."""
    inside, outside = np.flatnonzero(slacks > 0), np.flatnonzero(slacks < 0)
    counted = tight.astype(np.float32)
    # The ends of an edge are tight together on enough rows to leave a plane, and no third ray is.
    enough = rank - int(equalities.sum()) - 2
    pairs = [np.zeros((0, 2), int)]
    for part in np.array_split(inside, 1 + len(inside) * len(outside) // _SLICE):
        first, second = np.nonzero(counted[part] @ counted[outside].T >= enough)
        pairs.append(np.column_stack([part[first], outside[second]]))
        if sum(map(len, pairs)) > _MOST_PAIRS * most:
            return None
    candidates, edges = np.vstack(pairs), [np.zeros((0, 2), int)]
    kept = slacks >= 0
    for part in np.array_split(candidates, 1 + len(candidates) * len(rays) // _SLICE):
        common = counted[part[:, 0]] * counted[part[:, 1]]
        edges.append(part[np.count_nonzero(common @ (1 - counted).T == 0, axis=1) == 2])
        if kept.sum() + sum(map(len, edges)) > most:
            return None
    first, second = np.vstack(edges).T
    crossings = _sum(slacks[first, None] * rays[second], -slacks[second, None] * rays[first])
    was_tight = np.vstack([tight[kept], tight[first] & tight[second]])
    is_tight = np.r_[slacks[kept] == 0, np.ones(len(first), bool)]
    return np.vstack([rays[kept], crossings]), np.column_stack([was_tight, is_tight])
