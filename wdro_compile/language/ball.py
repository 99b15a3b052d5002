"""The Wasserstein ball, and the terms that it gives."""

import itertools
import weakref
from collections.abc import Iterable
from typing import Any

import sympy as sp

from wdro_compile.arrays import Floats
from wdro_compile.data.samples import checked_radius, checked_samples, real_number
from wdro_compile.errors import ModelError, caution
from wdro_compile.language import norm_reading, terms
from wdro_compile.language.array.array import Array, as_array
from wdro_compile.language.array.blocks import ArrayEntry, Parameter, TermHead, is_parameter
from wdro_compile.language.array.substitution import descendants
from wdro_compile.language.constraints import always
from wdro_compile.language.entry import dimensions
from wdro_compile.language.expressions import AllOf, relations, scalar, symbols_in
from wdro_compile.language.restrictions import norm_beside, restricted

_serials = itertools.count()
_in_use: "weakref.WeakValueDictionary[int, WassersteinBall]" = weakref.WeakValueDictionary()


class WassersteinBall:
    """All distributions on the support within a Wasserstein distance of the samples.

    A term of an array of losses is an array of terms, each with its own worst case. A relation
    between arrays is one event: that all of its entries hold.

    Args:
        xi: The uncertain quantities: a symbol, an array, a vector or a sequence of them.
        samples: A row per sample, as an array, nested lists or a DataFrame. Where `xi` is an array,
            each sample may also have its shape. A DataFrame's columns are matched by label or
            symbol name, or by position where none matches. The ball keeps its own copy, except of
            a `numpy.memmap` or a Dask array. Those are read in place, and a later change to them
            raises `DataError`.
        radius: The distance, in the units of the norm.
        norm: The cost of moving mass: any p ≥ 1, `math.inf` or "inf", a `BlockNorm` or a
            `ScaledNorm`.
        support: Convex relations that every outcome satisfies. Sign assumptions on the symbols
            are added to them. `sp.Eq(u, 2) | sp.Eq(u, 4)` and `sp.Contains(u, sp.FiniteSet(2, 4))`
            list a finite support.
        weights: A nonnegative number per sample. They are scaled to sum to 1.
        order: The order of the Wasserstein distance, from 1 to `math.inf`.
        fixed: Symbols that never move, such as covariates. Any function of them is data.
        discrete: A cost for each symbol, vector or array of labels. Each takes the values in the
            samples, or those that the support lists, and a change adds its cost to the distance.
            `norm` covers the symbols that are neither fixed nor discrete.

    >>> import sympy as sp, wdro_compile as wd
    >>> demand = sp.Symbol("demand")
    >>> ball = wd.WassersteinBall(demand, [2, 4], radius=0.5, support=demand <= 10)
    >>> wd.evaluate(ball.max_expectation(demand)).value
    3.5
    """

    def __init__(
        self,
        xi: Any,
        samples: Any,
        radius: float,
        norm: Any = 1,
        support: Any = None,
        weights: Any = None,
        order: float | str = 1,
        fixed: Any = None,
        discrete: Any = None,
    ) -> None:
        symbols = symbols_in(xi, "xi")
        _refuse_parameters(samples=samples, radius=radius, norm=norm, weights=weights, order=order)
        if parameter := next(filter(is_parameter, symbols), None):
            raise ModelError(
                "a parameter cannot be uncertain.",
                where=parameter,
                remedy="declare the uncertain quantities with wd.array",
            )
        declared = relations(support, "the support")
        restrictions, continuous_support = restricted(symbols, fixed, discrete, declared)
        listed = restrictions.symbols
        for symbol in symbols:
            if symbol.is_integer and symbol not in listed:
                raise ModelError(
                    "an uncertain symbol cannot be an integer.",
                    where=symbol,
                    because="its values must be listed, or else form a convex set",
                    remedy="name it in `discrete` or `fixed`, or list its values in the support; "
                    "or drop `integer=True`, as the worst case over all reals is a safe bound",
                )
        self._ambiguity = terms.Ambiguity(
            symbols=symbols,
            samples=checked_samples(samples, dimensions(symbols), weights),
            radius=checked_radius(radius),
            norm=norm_beside(norm, symbols, restrictions),
            support=continuous_support,
            order=norm_reading.exponent(order, "order"),
            restrictions=restrictions,
        )
        self._reference = terms.BallReference(self._ambiguity, next(_serials))
        _in_use[self._reference.serial] = self

    @property
    def radius(self) -> float:
        """The radius."""
        return self._ambiguity.radius

    @property
    def samples(self) -> Floats:
        """The samples, read-only, with a column per uncertain symbol."""
        return self._ambiguity.samples.values

    @property
    def weights(self) -> Floats:
        """The weights of the samples, read-only. They sum to 1."""
        return self._ambiguity.samples.weights

    def max_expectation(self, loss: Any) -> Any:
        """The largest expected loss over the ball. Minimise it, or bound it from above."""
        return self._term(terms.MaxExpectation, loss, "the loss")

    def min_expectation(self, profit: Any) -> Any:
        """The least expected profit over the ball. Maximise it, or bound it from below."""
        return self._term(terms.MinExpectation, profit, "the profit")

    def max_cvar(self, loss: Any, alpha: float) -> Any:
        """The largest mean of the worst `alpha` share of losses: 0.05 is the worst 5%."""
        settings = _tail_mass(alpha), sp.S.Zero, sp.S.One
        return self._term(terms.MaxCVaR, loss, "the loss", *settings)

    def max_mean_cvar(self, loss: Any, alpha: float, rho: float) -> Any:
        """The largest mean + rho · CVaR, both under one distribution."""
        _refuse_parameters(rho=rho)
        weight = real_number(rho)
        if weight is None or not 0 <= weight < float("inf"):
            raise ModelError(
                "rho must be a finite number that is not negative.",
                where=f"rho={rho!r}",
                remedy="pass the weight of the CVaR beside the mean",
            )
        settings = _tail_mass(alpha), sp.S.One, sp.Float(weight)
        return self._term(terms.MaxMeanCVaR, loss, "the loss", *settings)

    def max_probability(self, event: Any) -> terms.Term:
        """The largest probability of an event made of relations, `&`, `|` and `~`."""
        return terms.MaxProbability(_event(event), self._reference)

    def min_probability(self, event: Any) -> terms.Term:
        """The least probability of an event made of relations, `&`, `|` and `~`."""
        return terms.MinProbability(_event(event), self._reference)

    def always(self, relation: Any) -> Any:
        """Require a relation at every outcome that a distribution in the ball can give.

        That is the whole support; at order ∞ its part within the radius of a sample; and at radius
        zero the samples. The smaller side minus the larger must be a maximum of functions that are
        concave in the uncertain symbols, and an equation must be affine in them.

        >>> import sympy as sp, wdro_compile as wd
        >>> u, x = sp.symbols("u x")
        >>> ball = wd.WassersteinBall(u, [1, 2], radius=0.1, support=[u >= 0, u <= 5])
        >>> wd.Problem(minimize=x, subject_to=ball.always(x >= u)).solve().value
        5.0
        """
        return always(lambda excess: self._term(terms.WorstOutcome, excess, "a side"), relation)

    def _term(self, kind: type[terms.Term], body: Any, role: str, *settings: sp.Expr) -> Any:
        if not isinstance(body, Array):
            body = scalar(body, role)
            if not _has_parameter(body):
                return kind(body, self._reference, *settings)
        return as_array(body).applied(TermHead(kind, self._reference, settings))

    def __repr__(self) -> str:
        count, size = self._ambiguity.samples.table.shape
        return f"<WassersteinBall of radius {self.radius:g} around {count} × {size} samples>"


def doubt_decisions(symbols: Iterable[sp.Symbol], is_decision: Any = None) -> None:
    """Warn of decisions that a ball which the user still holds declares uncertain.

    Args:
        is_decision: Tells the entries of arrays that are decisions too.
    """
    balls = filter(None, (reference() for reference in _in_use.valuerefs()))
    uncertain = {symbol for ball in balls for symbol in ball._ambiguity.symbols}
    entries = sorted(filter(is_decision, uncertain), key=str) if is_decision else ()
    if shared := [str(s) for s in dict.fromkeys((*symbols, *entries)) if s in uncertain]:
        caution(
            f"{', '.join(shared[:3])}{', ...' * (len(shared) > 3)}: uncertain in a ball that has "
            "no term in this problem, so the solver chooses the value like any decision's. Put "
            "all uncertain symbols of a loss in one ball; state a constraint for every outcome "
            "with ball.always(...); or give the decision a name of its own"
        )


def _has_parameter(expression: sp.Basic) -> bool:
    """Sympy's own search recurses, and visits a shared subexpression each time that it is used."""
    waiting, seen = [expression], set[int]()
    while waiting:
        node = waiting.pop()
        if isinstance(node, ArrayEntry) and isinstance(node.block, Parameter):
            return True
        if id(node) not in seen:
            seen.add(id(node))
            waiting += node.args
    return False


def _refuse_parameters(**settings: Any) -> None:
    for name, value in settings.items():
        blocks = descendants(value.coefficients) if isinstance(value, Array) else ()
        if any(isinstance(block, Parameter) for block in blocks):
            raise ModelError(
                f"a parameter cannot stand for `{name}`.",
                where=f"{name}={value!r}",
                because="a parameter may stand in objectives, losses and constraints only",
                remedy="pass numbers; problem.sweep varies the radius, and problem.with_data "
                "replaces the samples",
            )


def _event(event: Any) -> Any:
    conditions = relations([event], "the event")
    return conditions[0] if len(conditions) == 1 else AllOf(*conditions)


def _tail_mass(alpha: float) -> sp.Float:
    _refuse_parameters(alpha=alpha)
    mass = real_number(alpha)
    if mass is None or not 0 < mass <= 1:
        raise ModelError(
            "alpha must lie in (0, 1].",
            where=f"alpha={alpha!r}",
            remedy="pass the mass of the tail, such as 0.05 for the worst 5%",
        )
    if 0.5 < mass < 1:
        caution(
            f"alpha={mass:g} averages the worst {100 * mass:g}% of the outcomes. If it is a "
            f"confidence level, pass the mass of the tail, alpha={1 - mass:g}"
        )
    return sp.Float(mass)
