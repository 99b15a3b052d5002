"""Messages are written only once they are read."""

import pickle

import pytest
import sympy as sp

import wdro_compile as wd


class Unprintable:
    def __str__(self):
        raise AssertionError("it was printed")


def test_an_error_prints_nothing_until_it_is_read():
    error = wd.ModelError("wrong.", where=Unprintable())
    with pytest.raises(AssertionError):
        str(error)


def test_an_error_travels_between_processes_with_its_notes():
    error = wd.DataError("wrong.", where=sp.Symbol("u") + 1, remedy=lambda: "mend it")
    error.add_note("here")
    copy = pickle.loads(pickle.dumps(error))
    assert type(copy) is wd.DataError and copy.__notes__ == ["here"]
    assert copy.args == ("wrong.\n  in:      u + 1\n  try:     mend it",)


def test_a_model_that_compiles_prints_none_of_its_expressions(monkeypatch):
    u, v, x = sp.symbols("u v x")
    y = sp.Symbol("y", nonnegative=True)
    ball = wd.WassersteinBall([u, v], [[0, 0]], 0.1, support=[abs(u) <= 1, abs(v) <= 1])
    stage = wd.recourse(minimize=2 * y, over=y, subject_to=y >= v - x)
    cost = ball.max_expectation((u + 0.5) ** 3 + stage) + ball.max_cvar(x * abs(u - 0.5), 0.1)
    for kind in (sp.Add, sp.Mul, sp.Pow, sp.Abs, type(stage)):
        monkeypatch.setattr(kind, "__str__", Unprintable.__str__)
    assert "1 decisions" in repr(wd.Problem(minimize=cost))
