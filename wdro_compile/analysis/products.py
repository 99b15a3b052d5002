"""Multiply out a sum of maxima: max(a, b) + max(c, d) = max(a + c, a + d, b + c, b + d)."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.arrays import Floats, Integers
from wdro_compile.ceilings import limits
from wdro_compile.errors import ModelError, with_remedy

_PRUNE_ABOVE = 16
_HULL_RANK = 3  # convex hulls get slow in more dimensions
_FLAT = 1e-11
_UNEVEN = 1e6

_most: ContextVar[float] = ContextVar("most", default=math.inf)


class TooManyPieces(ModelError):
    """A maximum has more pieces than the limit allows."""


@contextmanager
def advising(remedy: Callable[[], str]) -> Iterator[None]:
    """Give `TooManyPieces` the remedy that suits what is being multiplied out."""
    try:
        yield
    except TooManyPieces as error:
        raise with_remedy(error, remedy) from None


@contextmanager
def trial(most: float = math.inf) -> Iterator[None]:
    """Leave a block as soon as something in it multiplies out to more than `most` pieces."""
    token = _most.set(most)
    try:
        with suppress(TooManyPieces):
            yield
    finally:
        _most.reset(token)


def allowed(limit: int) -> int:
    return int(min(limit, _most.get()))


def check_count(count: int, reason: Callable[[], str], written: int = 0) -> None:
    """
    Args:
        written: The pieces before anything was multiplied, which any trial allows.
    """
    if count > min(limits.pieces, max(_most.get(), written)):
        raise TooManyPieces(
            f"an expression multiplies out to more than {limits.pieces:,} pieces.",
            because=reason,
            remedy="raise wd.limits.pieces",
        )


def multiplied_out(
    summands: Sequence[Sequence[Polynomial]], reason: Callable[[], str]
) -> list[Polynomial]:
    """The pieces of the sum of the maxima of each summand's options.

    Args:
        reason: Says why the sum could not be split, should it have too many pieces.
    """
    fixed = Polynomial.sum(options[0] for options in summands if len(options) == 1)
    branching = [options for options in summands if len(options) != 1]
    written = sum(map(len, branching))
    if len(branching) == 1:
        check_count(written, reason, written)
        return [option + fixed for option in branching[0]]
    # Until the count is known to be bearable, a piece is just its choices and a short sketch.
    choices, sketches = np.zeros((1, 0), np.int64), np.zeros((1, _HULL_RANK + 2))
    all_added = _sketches(branching)
    can_prune = _is_even(all_added)
    for added in all_added:
        check_count(len(choices) * len(added) // 10, reason, written)
        earlier, option = np.divmod(np.arange(len(choices) * len(added)), len(added))
        sketches = sketches[earlier] + added[option]
        kept = _envelope(sketches) if can_prune else np.arange(len(sketches))
        choices, sketches = np.column_stack([choices[earlier[kept]], option[kept]]), sketches[kept]
        check_count(len(choices), reason, written)
    return [
        Polynomial.sum([*(options[at] for options, at in zip(branching, row, strict=True)), fixed])
        for row in choices.tolist()
    ]


def _sketches(summands: Sequence[Sequence[Polynomial]]) -> list[Floats]:
    """Each option as a random projection of its coefficients, followed by its constant.

    The projection is one to one on coefficients that span few dimensions, and shows when they do.
    """
    rises = [[option - options[0].varying for option in options] for options in summands]
    sizes: dict[object, float] = {}
    for rise in (rise for options in rises for rise in options):
        for monomial, coefficient in rise.varying.terms.items():
            sizes[monomial] = max(sizes.get(monomial, 0.0), abs(coefficient))
    random = np.random.default_rng(0).normal(size=(len(sizes), _HULL_RANK + 1))
    axes = {
        m: np.r_[axis / size, 0.0] for (m, size), axis in zip(sizes.items(), random, strict=True)
    }
    axes[()] = np.r_[np.zeros(_HULL_RANK + 1), 1.0]

    def sketch(rise: Polynomial) -> Floats:
        return np.asarray(sum((c * axes[m] for m, c in rise.terms.items()), 0 * axes[()]))

    return [np.array([sketch(rise) for rise in options]) for options in rises]


def _is_even(sketches: Sequence[Floats]) -> bool:
    """Whether no summand is so large that a convex hull would lose the others in its rounding."""
    slopes = np.array([np.abs(own[:, :-1]).max(initial=0) for own in sketches])
    heights = np.array([np.abs(own[:, -1]).max(initial=0) for own in sketches])
    return all(
        sizes.max() <= _UNEVEN * np.quantile(sizes[sizes > 0], level)
        for sizes, level in ((slopes, 0.0), (heights, 0.25))
        if sizes.any()
    )


def _envelope(sketches: Floats) -> Integers:
    """The pieces that can be the largest, where that is cheap to find. Otherwise all of them.

    A piece below the convex hull of the others is nowhere the largest. So twenty hinges in one
    quantity have 21 pieces, not a million.
    """
    everything = np.arange(len(sketches))
    if len(sketches) <= _PRUNE_ABOVE:
        return everything
    from scipy.spatial import ConvexHull, QhullError

    centred = sketches[:, :-1] - sketches[:, :-1].mean(axis=0)
    directions, spreads, _ = np.linalg.svd(centred, full_matrices=False)
    rank = int((spreads > _FLAT * spreads[0]).sum())
    if not 0 < rank <= _HULL_RANK:
        return everything
    slopes, heights = directions[:, :rank], sketches[:, -1] - sketches[:, -1].mean()
    heights -= slopes @ (slopes.T @ heights)  # a shift of the origin only tilts the heights
    heights -= heights.min()
    top = np.column_stack([slopes / np.abs(slopes).max(), heights / (heights.max() or 1.0)])
    floor = np.column_stack([top[:, :-1], np.full(len(top), -1.0)])  # hides the lower side
    try:
        vertices = ConvexHull(np.vstack([top, floor])).vertices
    except QhullError:
        return everything
    return np.sort(vertices[vertices < len(top)]).astype(np.int64)
