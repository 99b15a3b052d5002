"""Each refusal's advice, followed on the model that was refused, gives a value known by hand."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pytest
import sympy as sp

import wdro_compile as wd

u, v, x, z = sp.symbols("u v x z", real=True)
y, w = sp.symbols("y w", nonnegative=True)
b, n = sp.symbols("b n", integer=True, nonnegative=True)
BOX = [u >= 0, u <= 5, v >= 0, v <= 5]
PLUS = [u >= 1, u <= 3]


def ball(radius=0.5, **setting):
    """The means are 2 for u and 1.5 for v."""
    return wd.WassersteinBall([u, v], [[1, 2], [3, 1]], radius, **setting)


def mean(loss, **setting):
    return ball(**setting).max_expectation(loss)


def least(objective, *constraints):
    return wd.Problem(minimize=objective, subject_to=list(constraints))


def most(objective, *constraints):
    return wd.Problem(maximize=objective, subject_to=list(constraints))


def later(cost, *constraints, over=y):
    return wd.recourse(minimize=cost, over=over, subject_to=list(constraints))


class Advice(NamedTuple):
    refused: Callable[[], wd.Problem]
    words: str
    followed: Callable[[], wd.Problem]
    value: float


ADVICE = {
    **{
        f"every outcome at order {order}": Advice(
            lambda order=order: least(x + mean(v, order=order), x >= u),
            "excess = u - x, require ball.always(excess <= 0)",
            lambda order=order: least(x, ball(support=BOX, order=order).always(u - x <= 0)),
            reach,
        )
        for order, reach in [(1, 5), (2, 5), ("inf", 3.5)]
    },
    "most outcomes": Advice(
        lambda: least(x + mean(v), u <= x),
        "ball.max_cvar(excess, 0.05) <= 0",
        lambda: least(x, ball().max_cvar(u - x, 0.05) <= 0),
        3 + 0.5 / 0.05,
    ),
    "outcome beside a term": Advice(
        lambda: least(x, x >= u + mean(v)),
        "bound each term in it by a new decision",
        lambda: least(x, mean(v) <= z, ball(support=BOX).always(u + z - x <= 0)),
        5 + 2,
    ),
    "uncertain equation": Advice(
        lambda: least(y + mean(v), sp.Eq(y, u)),
        "inside wd.recourse",
        lambda: least(mean(v + later(y, sp.Eq(y, u)), support=BOX)),
        4,
    ),
    "uncertain profit": Advice(
        lambda: most(u + ball().min_expectation(v)),
        "inside ball.min_expectation",
        lambda: most(ball().min_expectation(u + v)),
        3,
    ),
    "symbol of another ball": Advice(
        lambda: least(mean(u) + wd.WassersteinBall(z, [0], 1).max_expectation(z + u)),
        "one ball over all",
        lambda: least(wd.WassersteinBall([z, u], [[0, 1], [0, 3]], 1).max_expectation(z + u)),
        3,
    ),
    **{
        f"support {support}": Advice(
            lambda support=support: least(mean(u, support=support)),
            "convex set that contains it",
            lambda: least(mean(u, support=PLUS)),
            2.5,
        )
        for support in [sp.Eq((u - 1) * (u - 3), 0), u * v <= 9]
    },
    "alternatives": Advice(
        lambda: least(abs(x - 2.2), (x <= 1) | (x >= 3)),
        "[x <= 1 + M*b, x >= 3 - M*(1 - b)]",
        lambda: least(abs(x - 2.2), x <= 1 + 9 * b, x >= 3 - 9 * (1 - b), b <= 1),
        0.8,
    ),
    "strict": Advice(lambda: least(n, n > 1), "n >= 2", lambda: least(n, n >= 2), 2),
    "curved equation": Advice(
        lambda: least(x, sp.Eq(x**2, 4)), "presses it tight", lambda: least(x, x**2 <= 4), -2
    ),
    "product with a binary": Advice(
        lambda: most(b * y - b, b <= 1, y <= 3),
        "one is a binary",
        lambda: most(w - b, b <= 1, y <= 3, w <= y, w <= 3 * b, w >= y - 3 * (1 - b)),
        2,
    ),
    "factor without a sign": Advice(
        lambda: least(mean(u * abs(x - 1) + v)),
        "is never negative",
        lambda: least(mean(u * abs(x - 1) + v, support=u >= 0)),
        2,
    ),
    "square of a convex function": Advice(
        lambda: least((abs(x) + abs(x - 3) - 1) ** 2),
        "wd.Max(0, ...) around",
        lambda: least(wd.Max(0, abs(x) + abs(x - 3) - 1) ** 2),
        4,
    ),
    "fixed charge": Advice(
        lambda: least(sp.Piecewise((1 + y, y > 0), (0, True)) - 2 * y, y <= 9),
        "needs a binary",
        lambda: least(b - y, y <= 9 * b, b <= 1),
        -8,
    ),
    **{
        f"{bend.__name__} of a term": Advice(
            lambda bend=bend: least(bend(mean(u))),
            "wd.Max(0, term)",
            lambda bend=bend: least(bend(wd.Max(0, mean(u)))),
            bend(2.5),
        )
        for bend in [abs, lambda term: term**2]
    },
    "CVaR of a profit": Advice(
        lambda: most(ball().max_cvar(u, 0.5)),
        "-ball.max_cvar(-profit, ...)",
        lambda: most(-ball().max_cvar(-u, 0.5)),
        1 - 0.5 / 0.5,
    ),
    "two squares in the ∞-norm": Advice(
        lambda: least(mean(u**2 + v**2, order=2, norm=math.inf)),
        "use norm=2",
        lambda: least(mean(u**2 + v**2, order=2, norm=2)),
        (math.sqrt(7.5) + 0.5) ** 2,
    ),
    **{
        f"square with {setting}": Advice(
            lambda setting=setting: least(mean(u**2, **setting)),
            words,
            lambda: least(mean(u**2, order=2)),
            (math.sqrt(5) + 0.5) ** 2,
        )
        for setting, words in [
            ({"order": 1}, "use order=2"),
            ({"order": 3}, "use order=2"),
        ]
    },
    "steep loss": Advice(
        lambda: least(mean(u**4)),
        "bound the support, and approximate `u**4` by wd.Max",
        lambda: least(mean(wd.Max(15 * u - 14, 65 * u - 114), support=PLUS)),
        41 + 0.5 * 40,  # a quarter of the mass moves from 1 to 3, as it would under u**4
    ),
    "concave profit": Advice(
        lambda: most(ball().min_expectation(sp.log(u))),
        "keep the pole out of the support, and approximate `log(u)` by wd.Min",
        lambda: most(ball(support=PLUS).min_expectation(wd.Min(math.log(3) * (u - 1) / 2))),
        math.log(3) / 4,
    ),
    "Lipschitz loss at order 2": Advice(
        lambda: least(mean(sp.sqrt(1 + u**2), order=2)),
        "use order=1",
        lambda: least(mean(sp.sqrt(1 + u**2))),
        (math.sqrt(2) + math.sqrt(10)) / 2 + 0.5,
    ),
    "curve on a right-hand side": Advice(
        lambda: least(mean(later(y, y >= u**2), support=PLUS)),
        "each chord of a curve",
        lambda: least(mean(later(y, y >= 3 * u - 2, y >= 5 * u - 6), support=PLUS)),
        5 + 0.5 * 4,
    ),
    "curved second stage": Advice(
        lambda: least(mean(later(abs(y - u), y <= 2))),
        "new second-stage decision",
        lambda: least(mean(later(w, y <= 2, w >= y - u, w >= u - y, over=[y, w]))),
        1,
    ),
    "switch in a second stage": Advice(
        lambda: least(b + mean(later(y, b * y >= u), support=BOX), b <= 1),
        "y <= M*b",
        lambda: least(b + mean(later(y, y >= u, y <= 5 * b), support=BOX), b <= 1),
        3.5,
    ),
    "uncertain yield": Advice(
        lambda: least(mean(later(y, u * y >= 3), support=PLUS)),
        "least favourable value",
        lambda: least(mean(later(y, 1 * y >= 3), support=PLUS)),
        3,
    ),
    "uncertain cost and demand": Advice(
        lambda: least(mean(later(v * y, y >= u), support=BOX)),
        "least favourable values",
        lambda: least(mean(later(5 * y, y >= u), support=BOX)),
        12.5,
    ),
    "probability in the objective": Advice(
        lambda: least(x + ball().max_probability(u >= x)),
        "in a constraint of its own",
        lambda: least(x, ball().max_probability(u >= x) <= 0.25),
        3 + 0.5 / 0.25,
    ),
    "chance constraint at order 2": Advice(
        lambda: least(x, ball(order=2).max_probability(u > x) <= 0.25),
        "ball.max_cvar(excess, alpha) <= 0",
        lambda: least(x, ball(order=2).max_cvar(u - x, 0.25) <= 0),
        3 + 0.5 / math.sqrt(0.25),
    ),
    "two failures at once": Advice(
        lambda: least(x, ball().max_probability((u >= x) & (v >= x)) <= 0.25),
        "keep one",
        lambda: least(x, ball().max_probability(v >= x) <= 0.25),
        2 + 0.5 / 0.25,
    ),
}


def refusal(declare):
    with pytest.raises(wd.ModelError) as caught:
        declare()
    return " ".join(str(caught.value).split())


@pytest.mark.parametrize("advice", ADVICE.values(), ids=ADVICE)
def test_advice_can_be_followed(advice):
    assert advice.words in refusal(advice.refused)
    assert advice.followed().solve().value == pytest.approx(advice.value, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("order", [3, "inf"])
def test_a_support_that_is_not_there_is_not_blamed(order):
    message = refusal(lambda: least(mean(u**2 + v**2, order=order)))
    assert "support" not in message.partition("try:")[0]


@pytest.fixture
def few_pieces(monkeypatch):
    monkeypatch.setattr(wd.limits, "pieces", 3)


@pytest.mark.usefixtures("few_pieces")
def test_too_many_pieces():
    hinges = [wd.Max(0, u + v), wd.Max(0, u - v)]
    both = later(y + w, y >= u + v, w >= u - v, over=[y, w])
    for loss in (sum(hinges), both):
        assert least(ball().max_cvar(loss, 0.5)).solve().value == pytest.approx(6 + 0.5 * 2 / 0.5)
        term = mean(loss, norm=2, support=[abs(u) <= 9, abs(v) <= 9])
        message = refusal(least(term).to_pyomo)
        assert "problem.solve()" in message
        assert "wd.affine_bound(term)" in message
        assert least(term).solve().value == pytest.approx(4.5 + 0.5 * 2)
        with pytest.warns(UserWarning, match="safe bound"):
            least(wd.affine_bound(term)).to_pyomo()


@pytest.mark.usefixtures("few_pieces")
def test_an_event_is_not_sent_to_a_second_stage():
    event = ((u >= 4) | (v >= 4)) & ((u <= 0) | (v <= 0))
    assert refusal(lambda: least(ball().max_probability(event))).endswith(
        "try: raise wd.limits.pieces"
    )
