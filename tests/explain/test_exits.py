import pytest
import sympy as sp

import wdro_compile as wd


@pytest.mark.parametrize("order", [1, 2, "inf"])
@pytest.mark.parametrize("norm", [1, 2])
def test_the_outside_of_a_curved_set_is_explained(norm, order):
    u, v = sp.symbols("u v")
    ball = wd.WassersteinBall([u, v], [[0, 0], [0.5, 0]], 0.1, norm=norm, order=order)
    derivation = wd.Problem(maximize=ball.min_probability(u**2 + v**2 <= 1)).explain()
    text = " ".join(str(derivation).split())
    assert "1 constant outside a convex set" in text
    assert "> 1, and -∞ otherwise" in text
    assert "distance(u(i), v(i))" in text
    assert "shortest way there" in derivation.latex()
