"""A small relaxation of the master, for the search over integers.

That search slows down with each copy of a second stage. So all copies give way to a few at means of
a worst case, which keep the structure that a solver cuts and branches on, and to a row for each
tangent that is known (Crainic, Hewitt, Maggioni and Rei; Song and Luedtke).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wdro_compile.arrays import Floats, Integers
from wdro_compile.solve.generation.master import Generated, Master, Place
from wdro_compile.solve.generation.search import Finds


class Atoms(NamedTuple):
    """The samples and the points of one piece, with their tangents and masses at some decisions."""

    place: Place
    finds: Finds
    masses: Floats


def atoms_of(solved: Generated, places: Iterable[Place], later: Master) -> Iterator[Atoms]:
    """Those of the visited solution, and without mass the points that were added since."""
    for place in places:
        samples, epigraph = (
            place.search.reach.samples,
            place.summand.pieces[place.position].epigraph,
        )
        parts = [(np.arange(len(samples)), samples, solved.duals[solved.tiling.rows(epigraph)])]
        for at, (own, finds, rows, _) in enumerate(later.batches):
            if own is place:
                masses = solved.duals[rows] if at < len(solved.batches) else np.zeros(len(rows))
                used = (masses > 0) | (at >= len(solved.batches))
                parts.append((finds.rows[used], finds.points[used], masses[used]))
        rows, points, masses = map(np.concatenate, zip(*parts, strict=True))
        finds = place.search.at(rows, points)
        (finite,) = np.nonzero(np.isfinite(finds.values))
        yield Atoms(place, finds.take(finite), masses[finite])


def breach_of(place: Place) -> Atoms:
    """The points at which the visited solution is violated most, with their samples' weights."""
    finds = next(place.search.climb())
    finds = finds.take(np.flatnonzero(np.isfinite(finds.values)))
    return Atoms(place, finds, place.reduction.samples.positive_weights[finds.rows])


def farthest_of(place: Place) -> Atoms:
    """Where the samples would go if that cost nothing."""
    search, weights = place.search, place.reduction.samples.positive_weights
    rows = np.arange(len(weights))
    slopes = search.slopes(search.at(rows, search.reach.samples))
    points = search.reach.best(rows, slopes, 0.0)
    is_near = ~search.reach.is_far(rows, points)
    return Atoms(place, search.at(rows, points), weights * is_near)


def coarse_master(
    master: Master,
    cuts: Sequence[Atoms],
    worst_case: Iterable[Atoms],
    count: int,
    others: Iterable[Atoms],
) -> Master:
    """With `count` copies for a worst case, and one for each other set and infeasible point."""
    tiling, program = master.tiling, master.tiling.program
    is_kept = np.ones(len(program.constant))
    for place in {atoms.place for atoms in cuts}:
        parts = place.summand.pieces[place.position]
        for constraint in (*parts.constraints, parts.epigraph):
            is_kept[tiling.rows(constraint)] = 0.0
    matrix, constant = sparse.diags_array(is_kept) @ program.matrix, is_kept * program.constant
    coarse = Master(
        master.formulation,
        replace(tiling, program=replace(program, matrix=matrix, constant=constant)),
    )
    for place, finds, *_ in master.batches:
        coarse.add_points(place, finds.take(np.flatnonzero(np.isinf(finds.values))))
    for atoms in cuts:
        coarse.add_cuts(atoms.place, atoms.finds)
    sets = [*((atoms, count) for atoms in worst_case), *((atoms, 1) for atoms in others)]
    for (place, finds, masses), most in (own for own in sets if own[0].masses.any()):
        groups = _groups(finds.weights / place.search.tape.dual.reach, masses, most)
        shares = [
            masses * np.isin(np.arange(len(masses)), own) / masses[own].sum() for own in groups
        ]
        coarse.add_means(place, finds, sparse.csr_array(np.array(shares)))
    return coarse


def _groups(weights: Floats, masses: Floats, count: int) -> Sequence[Integers]:
    """A mean loses nothing among points with the same tangent, so part those that differ most."""

    def centred(group: Integers) -> Floats:
        mean = np.average(weights[group], axis=0, weights=masses[group])
        return np.asarray((weights[group] - mean) * np.sqrt(masses[group, None]))

    groups = [np.flatnonzero(masses > 0)]
    while len(groups) < count:
        groups.sort(key=lambda group: float(np.linalg.norm(centred(group))))
        is_left = np.linalg.svd(centred(groups[-1]), full_matrices=False)[0][:, 0] < 0
        if is_left.all() or not is_left.any():
            break
        groups[-1:] = groups[-1][is_left], groups[-1][~is_left]
    return groups
