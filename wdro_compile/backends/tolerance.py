"""Tolerances that follow the units of the data, but not their distance from the origin."""

import numpy as np
from numpy.typing import ArrayLike

from wdro_compile.arrays import Floats

_FAR = 1e3  # times their spread; numbers larger than this owe their size to an offset
_LAST_DIGITS = 1e-14


def tolerance(share: float, size: ArrayLike, spread: ArrayLike) -> Floats:
    """A share of some numbers' size, without the part of it that is a common offset.

    Among Unix times an hour apart, a millionth of their size would be half an hour. A spread that
    is only rounding says nothing about an offset.
    """
    size, spread = np.asarray(size), np.asarray(spread)
    rounding = _LAST_DIGITS * size
    own = np.where(spread > rounding, np.minimum(size, _FAR * spread), size)
    return np.asarray(np.maximum(share * own, rounding))
