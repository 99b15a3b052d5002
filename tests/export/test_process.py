"""What a solve shares with the rest of its process: Ctrl-C, threads, output and workers."""

import io
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import wdro_compile as wd
from tests.export import models, programs
from tests.export.commercial import require
from tests.export.test_pyomo_solver import market_split
from wdro_compile.backends.solution import Settings
from wdro_compile.export.pyomo_solver import solve

pytestmark = pytest.mark.filterwarnings("ignore:Using the Community license")

FAMILIES = ["gurobi", "cplex_direct", "xpress_direct_v2", "appsi_highs", "scip_direct"]


@pytest.fixture
def pythons_handler():
    """A process that is started in the background ignores Ctrl-C."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.mark.skipif(os.name != "posix", reason="needs a shell to send the signal")
@pytest.mark.parametrize("name", [*FAMILIES, "appsi_gurobi", "xpress_direct"])
def test_ctrl_c_stops_the_solver_and_leaves_it_usable(name, pythons_handler):
    require(name)
    (easy, expected), endless = programs.knapsack(), market_split()
    options = {} if "scip" in name else {"threads": 1}
    solve(easy, Settings(name))
    # From outside, as SCIP lets no other thread run.
    sender = ["sh", "-c", f"sleep 0.4; kill -INT {os.getpid()}"]
    with pytest.raises(KeyboardInterrupt), subprocess.Popen(sender):
        solve(endless, Settings(name, 60, options))
        pytest.fail("the solver returned")
    assert solve(easy, Settings(name)).objective == pytest.approx(expected)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("name", FAMILIES)
def test_threads_solve_while_another_prints(name, capfd):
    require(name)
    (program, expected), done, lines = programs.knapsack(), threading.Event(), []
    streams = sys.stdout, sys.stderr
    capfd.readouterr()

    def chat():
        while not done.wait(0.001):
            lines.append(f"{len(lines)}\n")
            print(lines[-1], end="", flush=True)
            os.write(2, lines[-1].encode())

    with ThreadPoolExecutor(3) as pool:
        chatting = pool.submit(chat)
        try:
            solutions = list(pool.map(solve, [program] * 6, [Settings(name)] * 6))
        finally:
            done.set()
        chatting.result()
    assert [solution.objective for solution in solutions] == pytest.approx([expected] * 6)
    assert capfd.readouterr() == ("".join(lines),) * 2
    assert (sys.stdout, sys.stderr) == streams


@pytest.mark.parametrize("name", ["gurobi_persistent_v2", "xpress_direct_v2", "highs"])
def test_a_solver_object_shows_its_log_where_it_was_told_to(name, capfd):
    require(name)
    solver, log = pyo.SolverFactory(name), io.StringIO()
    solver.config.tee = log
    solve(programs.knapsack()[0], Settings(solver))
    solver.config.tee = True
    solve(programs.knapsack()[0], Settings(solver))
    assert len(log.getvalue()) > 200 and len(capfd.readouterr().out) > 200


@pytest.mark.parametrize("solver", [None, "appsi_highs"])
@pytest.mark.parametrize("kind", [models.newsvendor, models.whole_orders])
def test_highs_changes_its_threads(solver, kind):
    declared = kind(0.2)
    for threads in (1, 3, 2):
        result = declared.problem().solve(solver, options={"threads": threads})
        assert result.value == pytest.approx(declared.optimum(0.2))


@pytest.mark.parametrize(
    "kind, solver, options",
    [
        (models.newsvendor, None, {"threads": [1]}),
        (models.newsvendor, None, {1: 1}),
        (models.newsvendor, "appsi_highs", {"typo": 1}),
        (models.euclidean, None, {"direct_solve_method": "none"}),
    ],
)
def test_bad_option_is_a_model_error(kind, solver, options):
    with pytest.raises(wd.ModelError, match="option"):
        kind(0.2).problem().solve(solver, options=options)


def test_solver_that_cannot_be_sent_to_workers():
    solver = pyo.SolverFactory("appsi_highs")
    solver.lock = threading.Lock()
    with pytest.raises(wd.ModelError, match="by its name"):
        wd.calibrate(models.newsvendor(0.2).problem(), "kfold", folds=2, solver=solver, n_jobs=2)
