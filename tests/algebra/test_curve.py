"""The lines that interval arithmetic proves, against dense samples of each function."""

import numpy as np
import pytest
import sympy as sp

from wdro_compile.algebra.curve import ARGUMENT as Z
from wdro_compile.algebra.curve import Curve
from wdro_compile.algebra.interval import Interval

WHOLE = Interval(-1.0, 1.0)


@pytest.mark.parametrize(
    "function",
    [
        sp.sin(9 * Z) * sp.exp(Z) + sp.cos(Z) ** 2,
        sp.tan(Z) - sp.sec(Z) + sp.cot(Z + 2) + sp.csc(Z - 2),
        sp.tanh(4 * Z) + sp.cosh(Z) - sp.sinh(2 * Z) * sp.sech(Z),
        sp.erf(2 * Z) * sp.atan(3 * Z) + sp.erfc(Z) - sp.asinh(Z),
        sp.asin(Z) + sp.acos(Z / 2) * sp.atanh(Z / 2) + sp.acosh(Z + 2),
        sp.sqrt(1 - Z**2) * sp.log(Z + 1.5),
        (Z + 2) ** Z - sp.pi / (Z - 3) ** 3 + 2**Z,
        sp.Max(Z**3, sp.sin(-5 * Z)) - abs(Z - 0.3) * sp.Min(Z, 0.1),
        abs(Z) ** sp.Rational(1, 3) * sp.sign(Z),
        sp.Heaviside(Z - 0.1) * sp.sin(Z - 0.1),
        sp.Piecewise((sp.sqrt(Z), (Z > 0) & (Z < 2)), (Z**2, True)),
        sp.exp(-1e8 * (Z - 0.1234) ** 2),  # a spike that no first guess hits
    ],
    ids=lambda function: str(function)[:30],
)
def test_a_band_holds_its_function_closely(function):
    curve, values = Curve(function, WHOLE), sp.lambdify(Z, function, ["scipy", "numpy"])
    assert curve.defect is None
    for part in [WHOLE, Interval(-0.3, 0.2), Interval(0.5, 0.51), Interval(0.9, 1.0)]:
        slope, intercept, error = curve.band(part)
        points = np.linspace(*part, 200_001)
        with np.errstate(invalid="ignore"):
            misses = values(points) - slope * points - intercept
        assert abs(misses).max() <= error + 1e-14
        assert error <= np.ptp(misses) + 1e-14


@pytest.mark.parametrize(
    ("function", "kind", "place"),
    [
        (1 / (Z - 0.3), "unbounded", 0.3),
        (sp.tan(Z + 1), "unbounded", np.pi / 2 - 1),
        (sp.log(Z + 1), "unbounded", -1),
        (sp.sign(Z), "discontinuous", 0),
        (sp.floor(Z / 2 + 0.2) + Z, "discontinuous", -0.4),
        (sp.Piecewise((5, sp.Eq(Z, 0.25)), (Z, True)), "discontinuous", 0.25),
        (sp.sqrt(Z + 0.5), "undefined", -1),
    ],
    ids=str,
)
def test_a_defect_is_located(function, kind, place):
    assert Curve(function, WHOLE).defect == (kind, pytest.approx(place, abs=1e-9))
