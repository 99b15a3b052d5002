"""`wdro-compile calibrate`."""

import json
import sys

import pytest
from click.testing import CliRunner

import wdro_compile as wd
from wdro_compile.cli.calibrate import calibrate

# The first four samples train, so the radius must cover the last one: 2.
SCRIPT = """
import sympy as sp, wdro_compile as wd
u, v, x = sp.symbols("u v x")
print("loading")
demand, price = wd.WassersteinBall(u, [0, 0, 0, 0, 2], 1), wd.WassersteinBall(v, [1], 1)
limits = [demand.max_expectation(u) <= x, x <= 5]
problem = wd.Problem(minimize=x + price.max_expectation(v), subject_to=limits)
"""
HOLDOUT = ["--method", "holdout", "--ordered", "--ball", "demand"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", sys.argv)
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "model.py").write_text(SCRIPT)
    return lambda *arguments: CliRunner().invoke(calibrate, ["model.py", *arguments])


def test_json_is_alone_on_standard_output(run):
    done = run(*HOLDOUT, "--radii", "0,2,3,9", "--json")
    answer = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.exit_code, answer["radius"], answer["status"]) == (0, 2, "optimal")
    assert answer["value"] == pytest.approx(4)
    assert [row["certificate"] for row in answer["table"]] == pytest.approx([2, 4, 5, None])


def test_the_report_the_warning_and_the_picture(run, tmp_path):
    done = run(*HOLDOUT, "--radii", "0,2", "--plot", "radius.png")
    assert "radius     2 (by holdout)" in done.stdout
    assert "edge of the grid" in done.stderr
    assert (tmp_path / "radius.png").read_bytes().startswith(b"\x89PNG")


def test_beta_implies_the_bootstrap(run):
    done = run("--ball", "demand", "--beta", "0.1", "--resamples", "3", "--radii", "2,3")
    assert "(by bootstrap)" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ([*HOLDOUT, "--radii", "paper"], 1, "no candidate radius"),
        ([], 2, "2 balls"),
        (["--ball", "supply"], 2, "does not define `supply`"),
        (["--ball", "x"], 2, "not a ball"),
        (["--radii", "1;2"], 2, "commas"),
        (["--plot", "radius.doc"], 2, "no picture format"),
        (["--plot", "absent/radius.png"], 2, "folder"),
    ],
)
def test_failures(run, arguments, status, message):
    done = run(*arguments)
    assert done.exit_code == status
    assert message in done.stderr


def test_a_missing_matplotlib_names_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.delitem(sys.modules, "wdro_compile.plots", raising=False)
    monkeypatch.delitem(vars(wd), "plots", raising=False)
    done = run("--plot", "radius.png")
    assert done.exit_code == 2
    assert "wdro-compile[plot]" in done.stderr
