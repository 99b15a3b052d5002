"""Every tolerance that more than one file needs, with its reason. All are relative."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A sum this small beside its last part has cancelled: some ten steps between floats.
ROUNDING = 2e-15
# A sum this small beside its terms is zero. Floats keep 16 digits, and long sums lose two.
CANCELLATION = 1e-14
# Coefficients this close are the same number, computed in two ways.
SAME_NUMBER = 1e-12
# A number this close to a whole one is whole, so that α = 1 − 0.9 allows one sample in ten.
COUNTING = 1e-9
# What HiGHS and Clarabel are asked for on a scaled program. Nothing finer can be read off them.
SOLVER_ACCURACY = 1e-9
# Values this close are equally good, and searches stop there: a tenth of what is promised.
OPTIMALITY_GAP = 1e-7
# By which decisions, as a solver returns them, may miss a constraint once they are fixed.
DECISION_ACCURACY = 1e-7
# A distance this near the radius counts as equal to it, as a solver finds it no better.
RADIUS_TIE = 1e-7
# The margin that stands for ">" in a chance constraint: more than a solver may miss a row by.
STRICT_MARGIN = 2e-7
# The promise: an objective or a row that is off by more, beside its terms, is refused.
ACCEPTED_ERROR = 1e-6

_FAR = 1e3  # times their spread; numbers larger than this owe their size to an offset


def tolerance(share: float, size: ArrayLike, spread: ArrayLike) -> NDArray[np.float64]:
    """A share of some numbers' size, without the part of it that is a common offset.

    Among Unix times an hour apart, a millionth of their size would be half an hour. A spread that
    is only rounding says nothing about an offset.
    """
    size, spread = np.asarray(size), np.asarray(spread)
    rounding = CANCELLATION * size
    own = np.where(spread > rounding, np.minimum(size, _FAR * spread), size)
    return np.asarray(np.maximum(share * own, rounding))
