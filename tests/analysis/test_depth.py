"""An expression too deep for sympy's own recursion is refused like any other that is too deep."""

import pytest
import sympy as sp

import wdro_compile as wd

u, x = sp.symbols("u x")


def nested(expression, depth):
    for level in range(depth):
        shifted = sp.Add(expression, 1, evaluate=False)
        expression = (wd.Max if level % 2 else wd.Min)(level * u, shifted)
    return expression


@pytest.mark.parametrize("depth", [300, 1500])
@pytest.mark.parametrize(
    "use",
    [
        lambda term: wd.evaluate(term, at={x: 1}),
        lambda term: wd.Problem(minimize=term),
        lambda term: wd.Problem(minimize=x, subject_to=x >= 1).solve()[term],
    ],
    ids=["evaluate", "problem", "result"],
)
def test_a_very_deep_loss_is_refused(use, depth):
    term = wd.WassersteinBall(u, [0], 1).max_expectation(nested(u + x, depth))
    with pytest.raises(wd.ModelError, match="nested too deeply"):
        use(term)
