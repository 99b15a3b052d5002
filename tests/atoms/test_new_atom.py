"""The manual's atom works as one more file in the package, and one that shadows is rejected."""

import sys

import numpy as np
import pytest
import sympy as sp
from scipy.special import lambertw

import wdro_compile as wd
from tests.atoms import test_registry as checks
from tests.oracles import assert_in_ball, near
from tests.test_manual import ROOT, snippets
from wdro_compile import atoms
from wdro_compile.atoms import registry

((SOURCE, _),) = snippets(ROOT / "docs" / "adding-an-atom.md")
u, x = sp.symbols("u x")


@pytest.fixture
def add_file(tmp_path, monkeypatch):
    def forget():
        registry.rules.cache_clear()
        registry.rules_for.cache_clear()
        sys.modules.pop("wdro_compile.atoms.added", None)

    def add(source):
        (tmp_path / "added.py").write_text(source, encoding="utf-8")
        monkeypatch.setattr(atoms, "__path__", [*atoms.__path__, str(tmp_path)])
        forget()
        return registry.rules()

    yield add
    forget()


def test_the_manuals_atom_passes_the_checks_of_every_atom(add_file):
    (rule,) = (rule for rule in add_file(SOURCE) if sp.LambertW in rule.heads)
    (example,) = rule.examples()
    checks.test_an_example_is_read_with_its_own_values(example)
    checks.test_an_example_in_a_loss_gives_its_numerical_conjugate(example)
    ((atom, arity),) = checks.atoms_with_arities([example])
    for claim in ("curvature", "monotonicity", "range", "recession", "graph"):
        getattr(checks, f"test_{claim}")(atom, arity)


def test_the_manuals_atom_serves_in_a_model(add_file):
    """The lower sample gains most from a move, and takes the whole budget."""
    add_file(SOURCE)
    ball = wd.WassersteinBall(u, [1, 5], radius=0.5, support=u >= 0)
    problem = wd.Problem(minimize=ball.max_expectation(sp.LambertW(u)) + x / 2 - sp.LambertW(x))
    levels, result = np.linspace(0, 2, 20_001), problem.solve()
    assert result.value == near(
        lambertw([2, 5]).real.mean() + min(levels / 2 - lambertw(levels).real)
    )
    assert_in_ball(result.worst_case(), ball)
    assert "LambertW" in str(problem.explain())


@pytest.mark.parametrize(
    ("old", "new", "claim"),
    [
        ("heads=(sp.LambertW,)", "heads=(sp.cosh,)", "cosh"),
        ("heads=(sp.LambertW,)", "heads=(sp.Function,)", "shadow"),
        ('name="Lambert function"', 'name="logarithm"', "that name"),
    ],
)
def test_an_atom_that_shadows_another_is_rejected(add_file, old, new, claim):
    with pytest.raises(TypeError, match=claim):
        add_file(SOURCE.replace(old, new))
