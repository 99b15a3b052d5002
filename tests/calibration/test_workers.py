"""The seed decides the outcome, wherever the splits run."""

import io
import sys

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import wdro_compile as wd
from tests.calibration.models import KINDS, u
from tests.markets import market, portfolio

pytestmark = pytest.mark.filterwarnings("ignore:the choice")


def details(seed=1, **call):
    problem, radii = portfolio(market(30), 1)[0], [0, 0.01, 0.1, 0.5]
    return wd.calibrate(problem, "bootstrap", radii, seed, beta=0.2, resamples=4, **call).details


def test_another_seed_gives_other_splits():
    assert not details(seed=1).equals(details(seed=2))


def test_processes():
    pd.testing.assert_frame_equal(details(n_jobs=2), details(), check_exact=True)


def test_processes_keep_the_callers_limits(monkeypatch):
    problem = KINDS["cvar"].problem(1)
    monkeypatch.setattr(wd.limits, "nonzeros", 105)
    with pytest.raises(wd.ModelError, match="allows 105") as caught:
        wd.calibrate(problem, "kfold", [1, 2], splitter=[(range(20), [0])] * 2, n_jobs=2)
    assert "Traceback" in str(caught.value.__cause__)  # so it was raised in a worker


def test_a_sampler_may_be_a_closure():
    mean = wd.WassersteinBall(u, [0.0] * 4, radius=0.3).max_expectation(u)
    tables = [
        wd.reliability(mean, lambda random, count: random.normal(size=count), runs=4, n_jobs=jobs)
        for jobs in (1, 2)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_dask_cluster_on_loopback():
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    where["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **where) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = details()
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) > 0
    pd.testing.assert_frame_equal(remote, details(), check_exact=True)


@pytest.mark.parametrize(
    ("is_terminal", "progress", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_the_bar_is_for_terminals(monkeypatch, is_terminal, progress, shown):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    wd.calibrate(KINDS["cvar"].problem(1), "holdout", [0, 1], progress=progress)
    assert ("0/1" in screen.getvalue()) == shown


def test_every_kind_of_model_reaches_a_worker():
    for kind in KINDS.values():
        call = {"method": "holdout", "radii": [0.5, 3], "ordered": True}
        there, here = (wd.calibrate(kind.problem(1), **call, n_jobs=jobs) for jobs in (2, 1))
        pd.testing.assert_frame_equal(there.details, here.details, check_exact=True)
        assert there.result.decisions == here.result.decisions
