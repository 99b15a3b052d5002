"""A live solver answers each program in a sequence as a fresh one would."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from tests.oracles import near
from wdro_compile.backends.session import Session, same_set
from wdro_compile.backends.solution import Settings
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import tile


def cube():
    site = Site(Builder())
    total = sum(site.variable(lower=-1, upper=1) for _ in range(4))
    site.nonnegative(total + 2)
    return tile(site.builder.finish(total)).program


def assert_solves(session, program):
    bounds, found = np.c_[program.lower, program.upper], session(program, Settings())
    fresh = linprog(program.sense * program.cost, -program.matrix, program.constant, bounds=bounds)
    assert found.status == {0: "optimal", 2: "infeasible"}[fresh.status]
    assert not fresh.success or found.objective == near(program.sense * fresh.fun)


@pytest.mark.parametrize("seed", range(4))
def test_new_costs_rows_and_columns(seed):
    random, session, grown = np.random.default_rng(seed), Session(), GrowingProgram(cube())
    for turn in range(8):
        if turn % 2:
            grown.add_columns(np.array([0.0, -np.inf]), np.array([1.0, 2.0]), 0)
        grown.add_rows(sparse.coo_array(random.normal(size=(3, grown.width))), random.random(3), 0)
        for maximize in (False, True, False):
            cost = random.normal(size=grown.width) * np.isfinite(grown.program.lower)
            assert_solves(session, replace(grown.program, cost=cost, maximize=maximize))


def test_after_an_infeasible_program_and_a_larger_one():
    session, grown = Session(), GrowingProgram(cube())
    grown.add_rows(sparse.coo_array(np.eye(4)), np.zeros(4), 0)
    for program in cube(), replace(cube(), constant=np.array([-5.0])), grown.program, cube():
        assert_solves(session, program)


def test_only_the_cost_may_differ_in_the_same_set():
    base = cube()
    assert same_set(base, replace(base, cost=-base.cost))
    for name in ("matrix", "constant", "lower", "upper"):
        assert not same_set(base, replace(base, **{name: 2 * getattr(base, name)}))
