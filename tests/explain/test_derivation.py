import functools
import html.parser
import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy as sp
from click.testing import CliRunner

import wdro_compile as wd
from tests.explain import models
from tests.explain.models import MODELS
from wdro_compile.cli.explain import explain
from wdro_compile.conic.program import without_void_rows
from wdro_compile.explain import derivation
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.programs import tiled

AWKWARD = [
    "a\nInjected",
    "b\u2028\r\x1b[2J\u202e",
    r"\end{align*}\input{missing}",
    "</div><script>x</script>&amp;",
    "$ % # _ ^ ~ { \\) ^^5c",
    "\"quoted\" 'twice' `thrice`",
    "Zürich ξ 東京 🙂 ß",
    "",
]


@functools.cache
def solved_and_explained(name):
    problem = MODELS[name]()
    return problem, problem.explain()


def words(derived):
    return " ".join(str(derived).split())


def labelled(label):
    """A problem that has the label in symbols of each role, a vector's name and an entry."""
    xi, x = wd.vector("xi", [label, "other"]), wd.vector(f"x{label}", [label, "other"])
    alone, cap = sp.Symbol(f"u{label}", real=True), sp.Symbol(f"c{label}", nonnegative=True)
    ball = wd.WassersteinBall([xi, alone], [[1, 2, 3]], 0.1, support=[xi >= 0, alone**2 <= 16])
    second = wd.recourse(minimize=alone * cap, over=cap, subject_to=[cap <= 1])
    terms = ball.max_expectation(sp.log(1 + sp.exp(x.dot(xi)))) + ball.max_expectation(second)
    terms += ball.max_probability(alone > 3.5)
    still = wd.WassersteinBall(xi, [[1, 2]], 0)
    named = still.max_expectation(sp.sin(xi[0]) * x[0] + x[1] ** 2)
    return wd.Problem(minimize=terms + named)


@pytest.mark.parametrize(
    "name, phrases",
    {
        "portfolio": [
            "Rockafellar",
            "ℓ_2(ξ) = -40*τ - 51*x[0]*xi[0] - … - 51*x[9]*xi[9]",
            "[-ℓ_2]*(z) = -40*τ if z[0] = 51*x[0]",
            "σ_Ξ(ν) = -ν[0] - ν[1]",
            "‖z‖* = ‖z‖_∞",
            "Theorem 4.2",
            "share one set of multipliers",
        ],
        "concave": ["-y - log(-z[u]) - 1 if z[u] < 0", "y**2/(4*z[u])", "no weight: 1 sample"],
        "profit": ["3*Min(", "minus the supremum", "maximise"],
        "probabilities": ["Corollary 5.3", "ℓ_3(ξ) = 1 if u + v ≥ 5", "= 5*z[u] + 1"],
        "logistic": ["Theorem 6.3", "L[1] = sqrt(x**2 + y**2)", "same optimal value"],
        "logistic on a support": ["kept whole", "affine decision rules"],
        "summands": ["sum of 5 summands", "Theorem 6.1", "Summands 2 to 4 are not shown"],
        "tangents": ["maximum of 7 pieces", "each atom (power)"],
        "radius zero": ["sample average"],
        "order 2": ["λ ε^2", "0.25 λ (‖z‖* / λ)^2", "‖z‖* = ‖S^-T z‖_1.5"],
        "order infinity": ["+ ε ‖z‖* ≤ s[i]"],
        "square": ["(a square)", "divided by 1 - μ"],
        "uncertain costs": ["Corollary 5.4 i)", "y'[i,1]"],
        "uncertain demand": ["Corollary 5.4 ii", "u - y - 2 ≤ 0"],
        "open recourse": ["too many to write out", "first of the programs"],
        "chance": ["union of 2 half-spaces", "with M[i,1] > 0"],
        "chance on a support": ["ignores the support", "only a safe bound"],
        "chance at radius zero": ["weight of the unsafe samples"],
        "chance with a varying slope": ["over the dual norm of its slope"],
        "two balls": ["Ball 3", "S = diag(1, 4)", "block 2 holds a[2], a[3]"],
        "deterministic": ["each atom (logarithm, norm, power)", "n ≥ 1 (decision, integer)"],
    }.items(),
)
def test_what_each_kind_of_model_shows(name, phrases):
    text = words(solved_and_explained(name)[1])
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_whole_program():
    """Corollary 5.1 for the pieces y − 3u and −2y on u ≥ 0, with one multiplier for all samples."""
    text = words(solved_and_explained("profit")[1])
    assert (
        "maximise -ε*λ - (1/N) Σ_i s[i] subject to γ - 3 ≤ λ 3 - γ ≤ λ "
        "u(i)*γ + y - 3*u(i) ≤ s[i] ∀ i ≤ N -2*y ≤ s[i] ∀ i ≤ N"
    ) in text


@pytest.mark.parametrize("name", sorted(MODELS.keys() - {"open recourse", "logistic on a support"}))
def test_the_size_and_class_are_those_of_the_tiled_program(name):
    problem, derived = solved_and_explained(name)
    program, text = without_void_rows(tiled(formulate(problem._model)).program), words(derived)
    assert f"Class: {program.problem_class}. Size: {len(program.cost)} variables" in text
    assert f" {program.linear.sum()} linear row" in text
    cones = sum(len(block.rows) for block in program.cones)
    assert re.findall(r"(\d+) cones?\.$", text) == [str(cones)] * bool(cones)


def test_samples_change_only_the_counts_and_are_not_tiled(monkeypatch):
    few, many = models.portfolio(count=5), models.portfolio(count=50_000)
    monkeypatch.setattr(wd.limits, "nonzeros", 10)
    first, second = (re.sub(r"\d[\d,]*", "0", words(p.explain())) for p in (few, many))
    assert first.replace("with: direct", "with: decomposition") == second


@pytest.mark.parametrize(
    "build, method",
    [
        (models.portfolio, "direct"),
        (lambda: models.portfolio(3, count=20_000), "decomposition"),
        (MODELS["open recourse"], "column-and-constraint generation"),
    ],
)
def test_the_method_is_the_one_that_runs(build, method):
    problem = build()
    derived = problem.explain()
    for text in (words(derived), derived.latex(), derived._repr_html_()):
        assert f"Method that solve() starts with: {method}." in text
    assert f"method {method}" in words(problem.solve())


def test_a_try_without_the_support_is_announced():
    assert ", first without the support." in words(models.portfolio(300, 100).explain())


def test_samples_that_have_changed_leave_out_only_the_method(tmp_path):
    u, x = sp.symbols("u x")
    samples = np.memmap(tmp_path / "samples", float, "w+", shape=(50, 1))
    problem = wd.Problem(minimize=wd.WassersteinBall(u, samples, 0).max_expectation((u - x) ** 2))
    before = str(problem.explain()).split("\n\n")
    samples[0] = 1
    after = str(problem.explain()).split("\n\n")
    assert set(before) ^ set(after) == {"Method that solve() starts with: direct."}


@pytest.mark.parametrize(
    "build, last",
    [
        (lambda: models.portfolio(300), "x[299]"),
        (lambda: models.summands(120), "Summand 120"),
        (lambda: models.tangents(400), "ℓ_400"),
    ],
)
def test_large_models_are_abridged(build, last):
    text = str(build().explain())
    assert last in text
    assert len(text.splitlines()) < 150
    assert max(map(len, text.splitlines())) <= 100


def test_generated_names_avoid_the_users():
    u, s, tau = sp.symbols("u s tau")
    ball = wd.WassersteinBall(u, [1, 2], 0.1)
    text = words(wd.Problem(minimize=ball.max_cvar(abs(u - s - tau), 0.5)).explain())
    assert "τ' (threshold of a CVaR)" in text
    assert "s'[i] (worst loss" in text


def test_a_decision_called_q_is_not_the_distribution():
    u, quantity = sp.symbols("u Q")
    cost = wd.WassersteinBall(u, [1, 2], 0.1).max_expectation(abs(u - quantity))
    assert "sup over Q' ∈ B of E^Q'[" in words(wd.Problem(minimize=cost).explain())


def test_abridged_conjugates_keep_their_domain():
    xi = wd.vector("xi", 4)
    ball = wd.WassersteinBall(xi, [[1, 1, 1, 1]], 0.1, support=[abs(s) <= 2 for s in xi[:3]])
    loss = ball.max_expectation(5 * xi[3] - sum(s**2 for s in xi[:3]))
    text = words(wd.Problem(minimize=loss).explain())
    assert "if ν[3] = 0, and ∞" in text
    assert "if z[3] = -5, and ∞" in text


def test_margins_are_stated():
    u, x = sp.symbols("u x")
    reach = wd.WassersteinBall(u, [1, 2], 0.1, order="inf").max_probability(u > 2.1)
    assert "exactly the radius" in words(wd.Problem(minimize=reach).explain())
    limit = wd.WassersteinBall(u, [1, 2], 0).max_probability(u >= x) <= 0.5
    assert "margin" in words(wd.Problem(minimize=x, subject_to=limit).explain())


class Tags(html.parser.HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.found = []
        self.feed(source)

    def handle_starttag(self, tag, _attributes):
        self.found.append(tag)


@pytest.mark.parametrize("label", AWKWARD, ids=ascii)
def test_labels_add_nothing(label):
    plain, awkward = labelled("plain").explain(), labelled(label).explain()
    assert all(
        line.isprintable() and not line.startswith("Inj") for line in str(awkward).split("\n")
    )
    assert Tags(awkward._repr_html_()).found == Tags(plain._repr_html_()).found
    latex = awkward.latex()
    assert latex.isascii()
    assert r"\input" not in latex
    assert latex.count(r"\end{") == plain.latex().count(r"\end{")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(tmp_path):
    def log(bodies):
        whole = derivation.Derivation([]).latex(standalone=True)
        source = whole.replace(r"\end{document}", "".join(bodies) + r"\end{document}")
        (tmp_path / "all.tex").write_text(source)
        command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-draftmode", "all.tex"]
        run = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
        )
        assert run.returncode == 0, run.stdout[-2000:]
        return run.stdout

    assert "Overfull" not in log(solved_and_explained(name)[1].latex() for name in MODELS)
    u = sp.Symbol("u")
    duals = [wd.conjugate(f, u) for f in (u**2 + abs(u), sp.exp(u))]
    log(
        [
            *(labelled(label).explain().latex() for label in AWKWARD),
            *(f"${d.latex()}$" for d in duals),
        ]
    )


def test_the_command(tmp_path):
    script = tmp_path / "model.py"
    script.write_text(
        "import sympy as sp, wdro_compile as wd\n"
        "print('loading')\n"
        "u = sp.Symbol('u')\n"
        "problem = wd.Problem(minimize=wd.WassersteinBall(u, [1], 0.5).max_expectation(u))\n"
    )
    text = CliRunner(charset="ascii").invoke(explain, [str(script)])
    assert (text.exit_code, text.stdout.splitlines()[0]) == (0, "The problem")
    latex = CliRunner().invoke(explain, [str(script), "--latex"]).stdout
    assert latex.startswith(r"\documentclass")
    assert latex.endswith("\\end{document}\n")
