"""Floats as they should appear in a formula."""

import math
from fractions import Fraction
from typing import Any

import sympy as sp

from wdro_compile.algebra.polynomial import number
from wdro_compile.tolerances import CANCELLATION


def rational(value: float) -> Any:
    """A small fraction where the value is one, and otherwise the float."""
    if not 0 < abs(value) < 1e6:
        return number(value)
    fraction = Fraction(value).limit_denominator(32)
    is_close = math.isclose(fraction, value, rel_tol=CANCELLATION)
    return sp.Rational(fraction) if is_close else sp.Float(value)
