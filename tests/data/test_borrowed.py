"""Samples that a ball reads in place: memory maps and Dask arrays."""

import os
import signal
import sys
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pytest
import sympy as sp
from distributed import Client, LocalCluster

import wdro_compile as wd
from tests.markets import market, portfolio
from wdro_compile.data.samples import Samples
from wdro_compile.solve.benders.aggregation import Aggregations

SAMPLES = market(60_000, 4)


@pytest.fixture(scope="module")
def optimum():
    return portfolio(SAMPLES, 0.01)[0].solve().value


@pytest.fixture
def never_gathered(monkeypatch):
    monkeypatch.setattr(Samples, "values", property(lambda _: pytest.fail("gathered the samples")))


def mapped(folder, values, mode="r"):
    np.save(folder / "samples.npy", values)
    return np.load(folder / "samples.npy", mmap_mode=mode)


def mean_of_first(samples, **arguments):
    xi = wd.vector("xi", samples.shape[1])
    ball = wd.WassersteinBall(xi, samples, 0.5, **{k: v(xi) for k, v in arguments.items()})
    return ball.max_expectation(xi[0])


@pytest.mark.usefixtures("optimum", "never_gathered")
class TestInPlace:
    def test_a_memory_map(self, tmp_path, optimum):
        problem = portfolio(mapped(tmp_path, SAMPLES), 0.01)[0]
        assert problem.solve().value == pytest.approx(optimum, rel=1e-7)

    def test_single_precision_in_column_order(self, tmp_path):
        single = np.asfortranarray(SAMPLES, np.float32)
        value = wd.evaluate(mean_of_first(mapped(tmp_path, single))).value
        assert value == pytest.approx(single[:, 0].mean(dtype=float) + 0.5, rel=1e-12)

    def test_a_dask_array_in_uneven_blocks(self, optimum):
        array = da.from_array(SAMPLES, chunks=((25_000, 0, 1, 34_999), (3, 1)))
        assert portfolio(array, 0.01)[0].solve().value == pytest.approx(optimum, rel=1e-7)

    def test_blocks_of_unknown_height_with_weights(self):
        array, kept = da.from_array(SAMPLES, chunks=(25_000, 4)), SAMPLES[SAMPLES[:, 1] > -0.1]
        weights = np.arange(len(kept), dtype=float)
        term = mean_of_first(array[array[:, 1] > -0.1], weights=lambda _: weights)
        expected = np.average(kept[:, 0], weights=weights) + 0.5
        assert wd.evaluate(term).value == pytest.approx(expected, rel=1e-12)

    def test_a_sample_that_misses_a_bound_by_rounding(self, tmp_path):
        edge = SAMPLES.max() * (1 - 1e-13)
        term = mean_of_first(mapped(tmp_path, SAMPLES), support=lambda xi: xi <= edge)
        assert wd.evaluate(term).value == pytest.approx(min(SAMPLES[:, 0].mean() + 0.5, edge))

    @pytest.mark.parametrize(
        ("value", "message"),
        [
            (np.nan, r"sample 50000: xi\[2\] = nan"),
            (-2.0, "outside the support(?s:.*)sample 50000"),
        ],
    )
    def test_a_bad_sample_is_named(self, value, message):
        spoilt = SAMPLES.copy()
        spoilt[50_000, 2] = value
        with pytest.raises(wd.DataError, match=message):
            portfolio(da.from_array(spoilt, chunks=(20_000, 4)), 0.01)

    def test_a_worker_that_is_killed_in_mid_solve(self, optimum, monkeypatch):
        examine, killed = Aggregations.examine, []

        def after_a_death(*arguments):
            if not killed:
                holder = max(client.has_what().items(), key=lambda held: len(held[1]))[0]
                killed.append(client.run(os.getpid, workers=[holder])[holder])
                os.kill(killed[0], signal.SIGKILL)
            return examine(*arguments)

        monkeypatch.setattr(Aggregations, "examine", after_a_death)
        settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
            Client(cluster) as client,
        ):
            result = portfolio(da.from_array(SAMPLES, chunks=(15_000, 4)), 0.01)[0].solve()
        assert killed
        assert result.value == pytest.approx(optimum, rel=1e-7)


def test_a_solve_takes_little_memory_beside_a_memory_map(tmp_path):
    samples = mapped(tmp_path, market(400_000))
    portfolio(samples[:1000], 0.01)[0].solve()  # so that imports do not count
    tracemalloc.start()
    portfolio(samples, 0.01)[0].solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2


@pytest.mark.parametrize("method", ["direct", "decomposition"])
@pytest.mark.parametrize("is_dask", [False, True])
def test_a_later_change_is_refused(tmp_path, is_dask, method):
    samples = mapped(tmp_path, SAMPLES[:900], "r+")
    table = da.from_delayed(dask.delayed(np.load)(samples.filename), samples.shape, float)
    problem = portfolio(table if is_dask else samples, 0.01)[0]
    samples[7, :2] = samples[7, 1::-1].copy()
    samples.flush()
    with pytest.raises(wd.DataError, match="changed since the ball was declared"):
        problem.solve(method=method)


def test_assigning_to_a_dask_array_does_not_reach_the_ball():
    array = da.from_array(SAMPLES[:50], chunks=(20, 4))
    term = mean_of_first(array)
    array[:, 0] = 100.0
    assert wd.evaluate(term).value == pytest.approx(SAMPLES[:50, 0].mean() + 0.5)


def test_a_worst_case_gathers_a_flat_dask_array():
    u = sp.Symbol("u")
    ball = wd.WassersteinBall(u, da.arange(4, chunks=2), 1.0)
    assert wd.evaluate(ball.max_expectation(u)).worst_case().atoms.ravel().tolist() == [1, 2, 3, 4]


def test_a_dask_frame_is_told_how_to_convert():
    with pytest.raises(wd.DataError, match="to_dask_array"):
        wd.WassersteinBall(sp.Symbol("u"), dd.from_array(np.ones(3)), 1.0)


def test_a_missing_extra_is_named(monkeypatch):
    array = da.ones(3)
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(wd.DataError, match=r"wdro-compile\[dask\]"):
        wd.WassersteinBall(sp.Symbol("u"), array, 1.0)
