"""Ways to part the samples into some for training and some for validation."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wdro_compile.arrays import Integers
from wdro_compile.data.samples import Samples
from wdro_compile.errors import DataError, ModelError


@dataclass(frozen=True, eq=False)
class Split:
    """Row numbers. A row may be listed several times."""

    training: Integers
    validation: Integers

    def parts(self, samples: Samples) -> tuple[Samples, Samples]:
        """Both parts as weights on the whole table, so that every sample keeps its number."""
        return _part(samples, self.training), _part(samples, self.validation)


def holdout(rows: Integers, share: float) -> list[Split]:
    """The last `share` of the rows validates."""
    _require(rows, 2, "a holdout")
    cut = len(rows) - min(max(round(share * len(rows)), 1), len(rows) - 1)
    return [Split(rows[:cut], rows[cut:])]


def kfold(rows: Integers, folds: int) -> list[Split]:
    """Each block of rows validates what all the others train."""
    _require(rows, folds, f"{folds} folds")
    return [Split(np.setdiff1d(rows, block), block) for block in np.array_split(rows, folds)]


def expanding(rows: Integers, folds: int) -> list[Split]:
    """Each block of rows but the first validates what those before it train."""
    _require(rows, folds + 1, f"{folds} ordered folds")
    blocks = np.array_split(rows, folds + 1)
    return [Split(np.concatenate(blocks[:at]), blocks[at]) for at in range(1, folds + 1)]


def bootstrap(rows: Integers, resamples: int, random: np.random.Generator) -> list[Split]:
    """Draws with replacement train, and the rows that they miss validate."""
    _require(rows, 2, "a bootstrap")
    splits: list[Split] = []
    while len(splits) < resamples:
        drawn = random.choice(rows, len(rows))
        if len(missed := np.setdiff1d(rows, drawn)):
            splits.append(Split(drawn, missed))
    return splits


def given(splitter: Any, samples: Samples) -> list[Split]:
    """The splits of an object with `split(X)`, or of pairs of row numbers."""
    has_method = hasattr(splitter, "split") and not isinstance(splitter, str | bytes)
    pairs = splitter.split(samples.values) if has_method else splitter
    listed = list(pairs) if isinstance(pairs, Iterable) else []
    if not listed or not all(hasattr(pair, "__len__") and len(pair) == 2 for pair in listed):
        raise ModelError(
            "the splitter gives no (training, validation) pairs of rows.",
            where=f"splitter={splitter!r}",
            remedy="pass an object with split(X), as scikit-learn has, or a list of such pairs",
        )
    return [Split(*(_rows(part, samples) for part in pair)) for pair in listed]


def _rows(part: Any, samples: Samples) -> Integers:
    rows, count = np.asarray(part), len(samples)
    if rows.dtype == bool and rows.shape == (count,):
        rows = np.flatnonzero(rows)
    is_listing = rows.ndim == 1 and rows.dtype.kind in "iu"
    if not (is_listing and ((rows >= 0) & (rows < count)).all() and samples.weights[rows].any()):
        raise DataError(
            f"each part of a split must list rows from 0 to {count - 1}, and have some weight.",
            where=repr(part),
            remedy="give the positions of the rows, and leave no part empty",
        )
    return rows.astype(np.int64)


def _part(samples: Samples, rows: Integers) -> Samples:
    weights = samples.weights * np.bincount(rows, minlength=len(samples))
    return replace(samples, weights=weights / weights.sum())


def _require(rows: Integers, least: int, purpose: str) -> None:
    if len(rows) < least:
        raise DataError(
            f"there are too few samples for {purpose}.",
            because=f"it takes {least} with weight, and the ball has {len(rows)}",
            remedy="use fewer folds, or more samples" if len(rows) > 2 else "use more samples",
        )
