"""The optimal value of a second-stage linear program, as a sympy expression."""

from typing import Any

import sympy as sp

from wdro_compile.errors import ModelError
from wdro_compile.language.expressions import relations, scalar, symbols_in


class Recourse(sp.Expr):
    """Its arguments are the cost, the second-stage decisions and their constraints."""

    is_commutative = True
    is_real = True
    is_number = False

    @property
    def cost(self) -> Any:
        return self.args[0]

    @property
    def over(self) -> tuple[sp.Symbol, ...]:
        return tuple(self.args[1])

    @property
    def constraints(self) -> tuple[Any, ...]:
        return relations(tuple(self.args[2]), "the second stage")

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self.cost.free_symbols | self.args[2].free_symbols).difference(self.over)

    def _eval_subs(self, old: sp.Basic, _new: sp.Basic) -> Any:
        return self if old in self.over else None

    def _eval_evalf(self, _precision: int) -> Any:
        return self

    def _sympystr(self, printer: Any) -> str:
        constraints = ", ".join(map(printer.doprint, self.args[2]))
        return f"recourse(minimize={printer.doprint(self.cost)}, subject_to=[{constraints}])"

    def _latex(self, printer: Any) -> str:
        over, constraints = (r",\ ".join(map(printer.doprint, part)) for part in self.args[1:])
        return rf"\min_{{{over}}} \left\{{{printer.doprint(self.cost)} : {constraints}\right\}}"


def recourse(*, minimize: Any, over: Any, subject_to: Any = ()) -> Recourse:
    """The least cost of a linear program that is solved once the outcome is known.

    Uncertain symbols may enter its costs or its right-hand sides, and at radius zero both.
    First-stage decisions may enter its right-hand sides, or else its costs if the loss subtracts
    it. Use it in a loss like any expression.

    Args:
        minimize: The cost, linear in `over`.
        over: The second-stage decisions. Their sign assumptions are honoured.
        subject_to: Relations that are linear in `over`, with numbers as coefficients.

    >>> import sympy as sp, wdro_compile as wd
    >>> demand = sp.Symbol("demand")
    >>> stock, bought = sp.symbols("stock bought", nonnegative=True)
    >>> rush = wd.recourse(minimize=4 * bought, over=bought, subject_to=[stock + bought >= demand])
    >>> ball = wd.WassersteinBall(demand, [2, 4, 6], radius=0.5)
    >>> result = wd.Problem(minimize=stock + ball.max_expectation(rush)).solve()
    >>> result[stock], result.second_stage(rush, {demand: 9})[bought]
    (6.0, 3.0)
    """
    symbols = symbols_in(over, "`over`")
    for symbol in symbols:
        if symbol.is_integer:
            raise ModelError(
                "a second-stage decision is an integer.",
                where=symbol,
                because="integer recourse makes the loss neither convex nor concave",
                remedy="make it a first-stage decision, which is a safe bound; dropping "
                "`integer=True` may understate the cost",
            )
    constraints = relations(subject_to, "the second stage")
    return Recourse(
        scalar(minimize, "the second stage's cost"), sp.Tuple(*symbols), sp.Tuple(*constraints)
    )
