import gzip
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import highspy
import numpy as np
import pyscipopt
import pytest

from tests.export import programs
from tests.export.commercial import require
from tests.export.programs import Draft, needing
from wdro_compile.conic.dual import dual
from wdro_compile.errors import DataError, ModelError
from wdro_compile.export import listing, lp
from wdro_compile.export.files import write


def read_by_highs(path):
    solver = highspy.Highs()
    solver.silent()
    assert solver.readModel(str(path)) == highspy.HighsStatus.kOk
    return solver


def highs(path):
    solver = read_by_highs(path)
    solver.run()
    optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return solver.getObjectiveValue() if optimal else None


def scip(path):
    model = pyscipopt.Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParam("numerics/feastol", 1e-8)
    model.setParam("limits/time", 10)
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else None


def glpk(path):
    report, flag = path.with_name("report"), "--lp" if ".lp" in path.name else "--freemps"
    subprocess.run(["glpsol", flag, path, "-o", report], check=True, capture_output=True)
    found = re.search(r"Status:.* OPTIMAL\nObjective:.*= (\S+)", report.read_text())
    return found and float(found[1])


def cbc(path):
    report = path.with_name("report")
    log = subprocess.run(["cbc", path, "solve", "solu", report], check=True, capture_output=True)
    assert b"###" not in log.stdout  # its mark for a name that it replaced
    found = re.match(r"Optimal - objective value (\S+)", report.read_text())
    return found and float(found[1])


def gurobi(path):
    require("gurobipy")
    import gurobipy

    with gurobipy.read(str(path)) as model:
        model.Params.BarQCPConvTol = 1e-9
        model.optimize()
        return model.ObjVal if model.Status == gurobipy.GRB.OPTIMAL else None


def cplex(path):
    require("cplex")
    from cplex import Cplex

    with Cplex(str(path)) as model:
        model.parameters.barrier.qcpconvergetol.set(1e-10)
        model.solve()
        is_optimal = model.solution.get_status() in (1, 101, 102)
        return model.solution.get_objective_value() if is_optimal else None


def xpress(path):
    require("xpress")
    import xpress

    model = xpress.problem()
    model.readProb(str(path))
    model.controls.bargapstop = model.controls.feastol = 1e-9
    _, status = model.optimize()
    return model.attributes.objval if status == xpress.SolStatus.OPTIMAL else None


CONIC_READERS = [scip, gurobi, cplex, xpress]
READERS = [highs, needing("glpsol", glpk), needing("cbc", cbc), *CONIC_READERS]
FORMATS = ["m.lp", "m.mps"]


def assert_optimum(program, expected, path, reader):
    write(program, path)
    sign = program.sense if ".mps" in path.name.lower() else 1
    assert reader(path) == pytest.approx(sign * expected, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("case", programs.LINEAR)
def test_every_reader_finds_the_optimum(case, name, reader, tmp_path):
    assert_optimum(*case(), tmp_path / name, reader)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("kind", ["constant", "bounds"])
def test_infeasible_program_stays_infeasible(kind, name, reader, tmp_path):
    program, _ = programs.without_optimum(kind)
    program.cost[:] = 1
    write(program, tmp_path / name)
    assert reader(tmp_path / name) is None


@pytest.mark.parametrize("reader", CONIC_READERS)
@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("case", programs.QUADRATIC)
def test_second_order_cones(case, name, reader, tmp_path):
    assert_optimum(*case(), tmp_path / name, reader)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("name", FORMATS)
def test_no_word_is_taken_for_a_keyword(name, reader, tmp_path):
    """Each integer is at least ½, so one whose integrality is lost lowers the optimum."""
    words = (
        "bins gens ints pwl ee eex Ee1 e_1 subjectto suchthat scenario semi sos1 s1 s3 lazy user "
        "minimise maximum st bound free end binaries generals integers refrow e i n x1 energy"
    )
    draft = Draft()
    labels = [label for word in words.split() for label in ((word,), (word, 0))]
    decisions = [draft.decision(*label, integer=True) for label in labels]
    for decision in decisions:
        draft.require(decision - 0.5)
    assert_optimum(draft.program(sum(decisions)), len(decisions), tmp_path / name, reader)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("case", [programs.newsvendor, programs.distances, programs.rotated])
def test_dual_has_the_same_optimum(case, name, tmp_path):
    program, expected = case()
    assert_optimum(dual(program, {}), expected, tmp_path / name, scip)


@pytest.mark.parametrize(
    "case", [*programs.LINEAR, programs.distances, programs.integer_exponential, programs.power]
)
def test_nl_file_in_scip(case, tmp_path):
    assert_optimum(*case(), tmp_path / "m.nl", scip)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    "case, atom", [(programs.exponential, "exp(x)"), (programs.power, "x**0.3")]
)
def test_other_cones_name_the_atom_and_the_way_out(case, atom, name, tmp_path):
    with pytest.raises(ModelError, match=rf"(?s){re.escape(atom)}.*\.nl"):
        write(case()[0], tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", FORMATS)
def test_every_digit_is_kept(name, tmp_path):
    rng, draft = np.random.default_rng(0), Draft()
    samples = rng.normal(size=(200, 2)) * 10.0 ** rng.integers(-5, 12, (200, 2))
    x = draft.decision("x", lower=-1 / 3, upper=1e17 / 7)
    draft.each.nonnegative(draft.sample(0, x) - draft.sample(1))
    write(draft.program(np.pi * x, samples=samples), tmp_path / name)
    model = read_by_highs(tmp_path / name).getLp()
    assert np.array_equal(np.c_[model.a_matrix_.value_, model.row_lower_], samples)
    assert [*model.col_cost_, *model.col_lower_, *model.col_upper_] == [np.pi, -1 / 3, 1e17 / 7]


def test_names_are_readable_and_changes_are_mapped_back(tmp_path):
    labels = [("a b",), ("a_b",), ("x", "AAPL"), ("x", ("BRK-B", 2)), ("ξ",), ("end",), ("tau",)]
    write(programs.named(labels)[0], tmp_path / "m.lp")
    assert read_by_highs(tmp_path / "m.lp").getLp().col_names_ == [
        "a_b#2", "a_b", "x(AAPL)", "x(BRK_B,2)", "xi_", "end_", "tau_", "auxiliary.one"
    ]  # fmt: skip
    assert re.findall(r"\\ (\S+) is (.*)", (tmp_path / "m.lp").read_text("utf-8")) == [
        ("a_b#2", "'a b'"), ("x(BRK_B,2)", "'x'['BRK-B', 2]"), ("xi_", "'ξ'"), ("end_", "'end'"),
        ("tau_", "'tau'"),
    ]  # fmt: skip
    write(programs.named(labels)[0], tmp_path / "m.mps")
    assert {"xi", "end", "tau"} <= set(read_by_highs(tmp_path / "m.mps").getLp().col_names_)


def test_generated_names_give_the_sample_and_the_piece(tmp_path):
    write(programs.newsvendor()[0], tmp_path / "m.mps")
    assert "term0.epigraph(3,1)" in read_by_highs(tmp_path / "m.mps").getLp().row_names_


def test_mps_says_that_it_negated_a_maximisation(tmp_path):
    write(programs.knapsack()[0], tmp_path / "m.mps")
    assert "* The objective is negated" in (tmp_path / "m.mps").read_text()


@pytest.mark.parametrize("name", FORMATS)
def test_slices_leave_no_seam(name, tmp_path, monkeypatch):
    program, _ = programs.newsvendor(range(20))
    write(program, tmp_path / name)
    whole = (tmp_path / name).read_bytes()
    monkeypatch.setattr(listing, "_SLICE", 7)
    write(program, tmp_path / name)
    assert (tmp_path / name).read_bytes() == whole


@pytest.mark.parametrize("name", [*FORMATS, "m.nl"])
def test_compressed_file_holds_the_same_text(name, tmp_path):
    program, _ = programs.knapsack()
    write(program, str(tmp_path / name))
    write(program, tmp_path / f"{name.upper()}.GZ")
    archive = (tmp_path / f"{name.upper()}.GZ").read_bytes()
    assert gzip.decompress(archive) == (tmp_path / name).read_bytes()
    assert archive[3:8] == bytes(5)  # no name and no time in the header


def test_another_process_writes_the_same_bytes_without_pyomo(tmp_path):
    script = (
        "import sys\n"
        "from tests.export.programs import awkward_names\n"
        "from wdro_compile.export.files import write\n"
        "for path in sys.argv[1:]:\n"
        "    assert 'pyomo' not in sys.modules\n"
        "    write(awkward_names()[0], path)\n"
    )
    paths = [tmp_path / name for name in ("m.lp", "m.mps.gz", "m.nl")]
    subprocess.run(
        [sys.executable, "-c", script, *paths], check=True, cwd=Path(__file__).parents[2]
    )
    for path in paths:
        theirs = path.read_bytes()
        write(programs.awkward_names()[0], path)
        assert path.read_bytes() == theirs


def test_interrupted_export_leaves_the_earlier_file(tmp_path, monkeypatch):
    def interrupted(program):
        yield "Minimize\n" * 10_000
        raise KeyboardInterrupt

    path = tmp_path / "m.lp"
    path.write_text("earlier")
    monkeypatch.setattr(lp, "text", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(programs.knapsack()[0], path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "earlier"


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
def test_permissions_and_links_are_those_of_an_ordinary_write(tmp_path):
    program, path, link = programs.knapsack()[0], tmp_path / "m.lp", tmp_path / "link.lp"
    (tmp_path / "ordinary").touch()
    write(program, path)
    assert path.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    write(programs.no_rows()[0], link)
    assert link.is_symlink() and stat.S_IMODE(path.stat().st_mode) == 0o640 and highs(path) == 6


@pytest.mark.parametrize(
    "path",
    ["m.txt", "lp", "lp.gz", "m.gz", "", None, "no/m.lp", "folder.lp", "file/m.lp", "m\0.lp"],
)
def test_bad_path_is_refused_with_a_remedy(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("folder.lp").mkdir()
    Path("file").touch()
    with pytest.raises(DataError, match="try:"):
        write(programs.knapsack()[0], path)
    assert sorted(os.listdir()) == ["file", "folder.lp"]


@pytest.mark.parametrize(
    "coefficient, constant, upper, cost, culprit",
    [
        (1e-9, 1, 1, 1, "coefficient of size 1e-09"),
        (-1e15, 1, 1, 1, "coefficient of size 1e.15"),
        (1, 1e20, 1, 1, "constant"),
        (1, 1, 1e20, 1, "bound"),
        (1, 1, 1, 1e-12, "cost"),
    ],
)
def test_extreme_numbers_warn_at_the_call(coefficient, constant, upper, cost, culprit, tmp_path):
    draft = Draft()
    x = draft.decision("x", upper=upper)
    draft.require(coefficient * x + constant)
    with pytest.warns(UserWarning, match=f"has a {culprit}") as caught:
        write(draft.program(cost * x), tmp_path / "m.lp")
    assert caught[0].filename == __file__
