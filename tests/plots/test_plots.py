"""What the pictures hold, read back from their artists."""

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot
from matplotlib.figure import Figure

import wdro_compile as wd
from wdro_compile import plots

u, v, w, x, y = sp.symbols("u v w x y")


@pytest.fixture
def ax():
    return Figure().subplots()


def capped():
    """x is 2 plus the radius, up to 5, and y is −1."""
    mean = wd.WassersteinBall(u, [1, 3], radius=0).max_expectation(u)
    return wd.Problem(minimize=x + y, subject_to=[mean <= x, x <= 5, y >= -1])


def arrows(ax):
    return sorted((*note.xyann, *note.xy) for note in ax.texts)


def test_decisions_are_sorted_by_radius_with_gaps(ax):
    assert plots.decisions(capped().sweep([1, 9, 0, 0.01]), ax=ax) is ax
    first, second = ax.lines
    assert (first.get_label(), second.get_label(), ax.get_xscale()) == ("x", "y", "symlog")
    np.testing.assert_allclose(first.get_xydata(), [[0, 2], [0.01, 2.01], [1, 3], [9, np.nan]])


def test_chosen_expressions_are_stacked(ax):
    plots.decisions(capped().sweep([0, 1]), of=[x, -2 * y], stacked=True, ax=ax)
    assert [area.get_paths()[0].vertices[:, 1].max() for area in ax.collections] == [3, 5]
    assert ax.get_xscale() == "linear"


def test_new_axes_are_made_on_demand():
    pyplot.switch_backend("agg")
    ax = plots.decisions(capped().sweep([0.01, 1]), of=x)
    assert (ax.get_ylabel(), ax.get_xscale()) == ("x", "log")
    pyplot.close(ax.figure)


def test_calibration_shows_both_values_and_the_choice(ax):
    mean = wd.WassersteinBall(u, [0, 0, 0, 0, 2], radius=1).max_expectation(u)
    problem = wd.Problem(minimize=x + mean, subject_to=[mean <= x])
    chosen = wd.calibrate(problem, "holdout", [0, 2, 3], ordered=True)
    assert plots.calibration(chosen, ax) is ax
    lines = {line.get_label(): np.asarray(line.get_xydata()).tolist() for line in ax.lines}
    assert lines["certificate"] == [[0, 0], [2, 4], [3, 6]]
    assert lines["validation"] == [[0, 2], [2, 4], [3, 5]]
    assert lines["infeasible in validation"] == [[0, 2]]
    assert lines["chosen: 2"][0][0] == 2


def test_transport_on_a_line(ax):
    ball = wd.WassersteinBall(u, [0.0], radius=0.5, support=u <= 4)
    worst = wd.evaluate(ball.max_expectation(sp.Max(0, u - 1))).worst_case()
    assert plots.worst_case(worst, ax=ax) is ax
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, -1]])
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[0, 0.875], [4, 0.125]])
    np.testing.assert_allclose(arrows(ax), [(0, -0.125, 4, 0.125)])


def test_transport_projected_on_a_plane(ax):
    samples = [[0, 7, 1], [-9, 8, 2], [5, 5, 5]]
    ball = wd.WassersteinBall([u, v, w], samples, 0.75, support=u <= 6, weights=[1, 3, 0])
    worst = wd.evaluate(ball.max_expectation(sp.Max(0, u))).worst_case()
    plots.worst_case(worst, of=[w, u], ax=ax)
    before, after = ax.collections
    np.testing.assert_allclose(before.get_offsets(), [[1, 0], [2, -9]])
    assert before.get_sizes()[1] == pytest.approx(3 * before.get_sizes()[0])
    assert after.get_sizes().sum() == pytest.approx(before.get_sizes().sum())
    (arrow,) = arrows(ax)
    assert arrow[:3] == (1, 0, 1)
    assert arrow[3] > 0
    with pytest.raises(wd.ModelError, match=r"of=\[u, v\]"):
        plots.worst_case(worst, ax=ax)


def test_what_cannot_be_drawn(ax):
    escaping = wd.WassersteinBall(u, [0.0], radius=1).max_expectation(sp.Max(0, u - 1))
    with pytest.raises(wd.SolveError, match="approximate"):
        plots.worst_case(wd.evaluate(escaping).worst_case(), ax=ax)
    with pytest.raises(wd.SolveError, match="no decisions"):
        plots.decisions(capped().sweep([9]), ax=ax)
    with pytest.raises(wd.ModelError, match="negative"):
        plots.decisions(capped().sweep([1]), stacked=True, ax=ax)
    for draw in (plots.decisions, plots.calibration, plots.worst_case):
        with pytest.raises(wd.ModelError, match="this is not"):
            draw(capped(), ax=ax)
