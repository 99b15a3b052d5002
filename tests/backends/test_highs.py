"""HiGHS where its first algorithm gives no verdict."""

import highspy
import pytest

import wdro_compile as wd
from tests.export import programs
from wdro_compile.backends import certified, highs
from wdro_compile.backends.solution import Settings, Solution


def failing(monkeypatch, works):
    """Make HiGHS end without a status unless `works` likes its options."""
    run = highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda self: works(self.getOptions()) and run(self))


@pytest.mark.parametrize(
    "works",
    [lambda options: options.solver == "ipm", lambda options: options.simplex_strategy == 4],
    ids=["interior point", "primal simplex"],
)
def test_another_algorithm_takes_over(monkeypatch, works):
    failing(monkeypatch, works)
    program, expected = programs.newsvendor()
    assert highs.solve(program, Settings()).objective == pytest.approx(expected)


def test_no_algorithm_has_a_verdict(monkeypatch):
    failing(monkeypatch, lambda _: False)
    with pytest.raises(wd.SolveError, match="none of its algorithms"):
        highs.solve(programs.newsvendor()[0], Settings())


def test_a_limit_that_nobody_set_is_an_error():
    with pytest.raises(wd.SolveError, match="had no limit"):
        certified.solve(programs.knapsack()[0], engine=lambda *_: Solution("limit", "highs"))
