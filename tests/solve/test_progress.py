"""The progress bar, and Ctrl-C."""

import _thread
import io
import sys
import threading

import pytest

from tests.markets import market, portfolio
from wdro_compile.solve import progress
from wdro_compile.solve.oracles.affine import AffineOracle


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self.shows_gap = lambda: is_terminal, threading.Event()

    def write(self, text):
        if "gap 1.0e-03" in text:
            self.shows_gap.set()
        return super().write(text)


def test_a_terminal_shows_the_gap(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal=True))
    with progress.progress() as report:
        report(1000.0, 999.0)
        assert screen.shows_gap.wait(60)


@pytest.mark.parametrize(("is_terminal", "quiet_seconds"), [(False, 0.0), (True, 600.0)])
def test_a_file_and_a_short_solve_show_nothing(monkeypatch, is_terminal, quiet_seconds):
    monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    portfolio(market(1000), 0.01)[0].solve()
    assert not screen.getvalue()


def test_ctrl_c_ends_a_decomposition(monkeypatch):
    problem, cut = portfolio(market(1000), 0.01)[0], AffineOracle.cut

    def interrupted(*arguments):
        _thread.interrupt_main()
        return cut(*arguments)

    monkeypatch.setattr(AffineOracle, "cut", interrupted)
    with pytest.raises(KeyboardInterrupt):
        problem.solve()
