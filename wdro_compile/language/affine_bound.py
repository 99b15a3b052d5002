"""Ask for a safe bound of polynomial size in the place of a term's exact value."""

from dataclasses import replace
from typing import Any

import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.array.array import Array
from wdro_compile.language.array.blocks import Block, Function, Scalar, TermHead
from wdro_compile.language.array.substitution import substituted
from wdro_compile.language.terms import AFFINE_BOUNDS, Probability, Term


def affine_bound(term: Any) -> Any:
    """A term that bounds the given one from the safe side, by affine decision rules.

    Each second-stage decision, and the variable that bounds each inner maximum, is made an affine
    function of how far the outcome lies above and below a sample. So nothing is multiplied out,
    under any norm, order and support. The results are labelled as bounds.

    Args:
        term: An expectation, a CVaR or a mean-CVaR. In an array or another expression, each such
            term is replaced.

    >>> import wdro_compile as wd
    >>> demand = wd.vector("demand", 40)
    >>> ball = wd.WassersteinBall(demand, [[0] * 40], radius=1, norm=2)
    >>> result = wd.evaluate(wd.affine_bound(ball.max_expectation(wd.Max(demand, 0).sum())))
    >>> round(result.value**2, 4), result.exact
    (40.0, False)
    """
    kinds: set[type[Term]] = set()

    def bounded_kind(kind: type[Term]) -> type[Term]:
        kinds.add(kind)
        return AFFINE_BOUNDS.get(kind, kind)

    def bounded(expression: Any) -> Any:
        # Sympy's own search would walk through each loss, once for every use of a shared part.
        if isinstance(expression, Term):
            return bounded_kind(type(expression))(*expression.args)
        arguments = tuple(map(bounded, expression.args))
        return expression if arguments == expression.args else expression.func(*arguments)

    def bounded_block(block: Block) -> Block:
        if isinstance(block, Function) and isinstance(block.head, TermHead):
            return replace(block, head=replace(block.head, kind=bounded_kind(block.head.kind)))
        if isinstance(block, Scalar) and (new := bounded(block.expression)) is not block.expression:
            return Scalar(new)
        return block

    if isinstance(term, Array):
        found = Array(substituted(term.coefficients, bounded_block), term.axes)
    elif isinstance(term, sp.MatrixBase):
        found = term.applyfunc(bounded)
    else:
        found = bounded(term) if isinstance(term, sp.Expr) else term
    if any(kind in AFFINE_BOUNDS or kind.is_bound for kind in kinds):
        return found
    if any(issubclass(kind, Probability) for kind in kinds):
        raise ModelError(
            "a probability has no affine bound.",
            where=term,
            remedy="wd.affine_bound(ball.max_cvar(excess, alpha)) <= 0 keeps the probability of a "
            "positive excess at or below alpha",
        )
    raise ModelError(
        "wd.affine_bound needs an expectation or a CVaR.",
        where=repr(term),
        remedy="pass a term such as ball.max_expectation(loss), and write a constraint as "
        "wd.affine_bound(term) <= limit",
    )
