"""The vertices and extreme rays of a polyhedron, by the double description method.

Unlike a convex hull code, it needs no interior point, takes unbounded and degenerate polyhedra as
they are, and can give up as soon as there are too many.
"""

import numpy as np

from wdro_compile.arrays import Flags, Floats

_ZERO = 1e-10  # relative to the terms of an inner product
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
    rows = rows * units
    lines, rays, tight = np.eye(size), np.zeros((0, size)), np.zeros((0, 0), bool)
    for at in np.lexsort((np.count_nonzero(rows, axis=1), ~equalities)):
        along_lines = _products(lines, rows[at])
        if along_lines.any():
            lines, rays, tight = _cut_line(
                lines, along_lines, rays, tight, rows[at], equalities[at]
            )
            continue
        cut = _cut_rays(rays, tight, _products(rays, rows[at]), size - len(lines), equalities, most)
        if cut is None:
            return None
        rays, tight = cut
    rays, lines = rays * units, lines * units
    is_point = rays[:, -1] > 0
    points = rays[is_point, :-1] / rays[is_point, -1:]
    return points, _normalised(np.vstack([rays[~is_point], lines, -lines])[:, :-1])


def _column_units(rows: Floats) -> Floats:
    sizes, units = np.abs(rows), np.ones(rows.shape[1])
    for _ in range(10):
        scaled = sizes * units
        scaled /= np.maximum(scaled.max(axis=1, keepdims=True), np.finfo(float).tiny)
        largest = scaled.max(axis=0)
        units /= np.where(largest > 0, largest, 1.0)
    return np.asarray(np.exp2(np.round(np.log2(units))))


def _products(vectors: Floats, row: Floats) -> Floats:
    products = vectors @ row
    return np.where(np.abs(products) > _ZERO * (np.abs(vectors) @ np.abs(row)), products, 0.0)


def _sum(first: Floats, second: Floats) -> Floats:
    total = first + second
    return _normalised(np.where(np.abs(total) > _ZERO * np.abs(first), total, 0.0))


def _normalised(vectors: Floats) -> Floats:
    """Scaled by powers of two, which adds no rounding."""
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
