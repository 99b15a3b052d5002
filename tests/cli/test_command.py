"""The installed command, run as a user runs it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.oracles import near, read_and_solve

HEADER = "import sys, sympy as sp, wdro_compile as wd\nu, x = sp.symbols('u x')\n"
TERM = "wd.WassersteinBall(u, [1.0], 2).max_expectation"


@pytest.fixture
def run(tmp_path):
    def run(subcommand, script, *arguments):
        (tmp_path / "model.py").write_text(HEADER + script)
        command = [
            Path(sys.executable).with_name("wdro-compile"),
            subcommand,
            "model.py",
            *arguments,
        ]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    return run


def test_json_is_all_that_reaches_standard_output(run, tmp_path):
    (tmp_path / "neighbour.py").write_text("SLOPE = 2")
    script = (
        "import os, neighbour\nprint('noise')\nos.write(1, b'more noise')\n"
        f"cost = {TERM}(neighbour.SLOPE * u + x)\n"
        "problem = wd.Problem(minimize=cost, subject_to=x >= int(sys.argv[2]))\n"
        "if __name__ == '__main__':\n    raise SystemExit(9)\n"
    )
    done = run("solve", script, "--json", "--", "--least", "4")
    assert done.returncode == 0
    assert json.loads(done.stdout) == {
        "status": "optimal",
        "value": near(10),
        "exact": True,
        "decisions": {"x": 4},
    }


def test_export_writes_the_dual(run, tmp_path):
    assert (
        run(
            "export", f"problem = wd.Problem(minimize={TERM}(u))", "-o", "m.lp", "--dual"
        ).returncode
        == 0
    )
    assert read_and_solve(tmp_path / "m.lp").getObjectiveValue() == near(3)
    assert "Maximize" in (tmp_path / "m.lp").read_text()


@pytest.mark.parametrize(
    ("script", "status", "message"),
    [
        ("problem = wd.Problem(minimize=x, subject_to=[x >= 1, x <= 0])", 1, "x >= 1"),
        (f"problem = wd.Problem(minimize={TERM}(sp.sin(u)))", 2, "model.py, line 3"),
        ("wd.read_samples('absent.csv')", 2, "absent.csv"),
        ("answer = 1", 2, "does not define `problem`"),
        ("1 / 0", 2, "ZeroDivisionError"),
    ],
)
def test_exit_statuses(run, script, status, message):
    done = run("solve", script)
    assert done.returncode == status
    assert message in done.stdout + done.stderr
    assert "wdro_compile/" not in done.stderr  # no traceback through our own code


def test_unknown_solver_is_a_wrong_call(run):
    done = run("solve", "problem = wd.Problem(minimize=x**2)", "--solver", "no_such_solver")
    assert done.returncode == 2
    assert "check the spelling" in done.stderr


def test_script_finds_itself_from_another_directory_and_warnings_are_plain(run, tmp_path):
    script = (
        "import os\nos.chdir('..')\nassert os.path.exists(__file__)\n"
        f"problem = wd.Problem(minimize={TERM}(1e-12 * u))"
    )
    done = run("export", script, "-o", "m.lp")
    assert done.stderr.startswith("Warning: the exported program has")
    assert (tmp_path / "m.lp").exists()
