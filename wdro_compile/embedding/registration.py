"""Make ourselves known to Pyomo once it is imported, without importing it."""

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from typing import Any

import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.blocks import Scalar
from wdro_compile.language.array.substitution import descendants, is_term
from wdro_compile.language.terms import Term

NAME = "wdro_compile"

_USE_A_BLOCK = (
    "add model.risk = wd.WorstCaseBlock(term=..., bind=...), and use model.risk.value in Pyomo "
    "expressions; given an inequality, the block enforces it"
)


class MixedExpressionError(ModelError, TypeError):
    """Sympy's and Pyomo's expressions were combined."""


def register() -> None:
    _once_imported("pyomo.opt.base.solvers", _add_solver)
    _once_imported("pyomo.core.expr.numeric_expr", _refuse_mixing)


def _add_solver(module: Any) -> None:
    def solver(**options: Any) -> Any:
        from wdro_compile.embedding.solver import Solver

        return Solver(type=NAME, **options)

    doc = "Linear and convex quadratic models with worst-case blocks"
    module.SolverFactory.register(NAME, doc)(solver)


def _refuse_mixing(module: Any) -> None:
    """Pyomo would take a term for a number, and sympy fails on a variable with no useful word."""
    converters = sys.modules[sp.sympify.__module__].converter
    converters.setdefault(module.NumericValue, _as_number)
    for kind in (sp.Basic, Array, Relation):
        for question in ("is_numeric_type", "is_expression_type"):
            setattr(kind, question, _refusal(question))


def _as_number(component: Any) -> Any:
    """What sympy does by itself, which succeeds for a constant."""
    try:
        return sp.sympify(float(component))
    except TypeError:
        raise MixedExpressionError(
            "a Pyomo component cannot be combined with a term or another sympy expression.",
            where=component,
            remedy=f"inside a term, use wd.pyomo_symbols(component); outside, {_USE_A_BLOCK}",
        ) from None


def _refusal(question: str) -> property:
    """An attribute by which Pyomo recognises its own objects. Without a term there is none."""

    def answer(value: Any) -> None:
        if not _has_term(value):
            raise AttributeError(f"{type(value).__name__!r} object has no attribute {question!r}")
        raise MixedExpressionError(
            "a worst-case term cannot stand in a Pyomo expression.",
            where=value,
            remedy=_USE_A_BLOCK,
        )

    return property(answer)


def _has_term(value: Any) -> bool:
    if isinstance(value, sp.Basic):
        return bool(value.has(Term))
    blocks = descendants((value.slack if isinstance(value, Relation) else value).coefficients)
    return any(is_term(b) or (isinstance(b, Scalar) and b.expression.has(Term)) for b in blocks)


def _once_imported(name: str, action: Callable[[Any], None]) -> None:
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _Watch(name, action))


class _Watch:
    """An import hook that acts on one module after it has run. The usual finders find it."""

    def __init__(self, name: str, action: Callable[[Any], None]) -> None:
        self._name, self._action = name, action
        self._loader: Any = None
        self._is_searching = False

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        if name != self._name or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None:
            self._loader, spec.loader = spec.loader, self
        return spec  # type: ignore[no-any-return]

    def create_module(self, spec: ModuleSpec) -> Any:
        return self._loader.create_module(spec)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        self._action(module)
