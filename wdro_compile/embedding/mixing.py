"""Refuse expressions that mix Pyomo's components with terms."""

import sys
from typing import Any

import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array, Relation
from wdro_compile.language.array.blocks import Scalar
from wdro_compile.language.array.substitution import descendants, is_term
from wdro_compile.language.terms import Term

_USE_A_BLOCK = (
    "add model.risk = wd.WorstCaseBlock(term=..., bind=...), and use model.risk.value in Pyomo "
    "expressions; given an inequality, the block enforces it"
)


class MixedExpressionError(ModelError, TypeError):
    """Sympy's and Pyomo's expressions were combined."""


def refuse_mixing(module: Any) -> None:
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
