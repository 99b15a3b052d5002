"""Worst-case distributions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wdro_compile.analysis.model import Model
from wdro_compile.arrays import Floats, Integers
from wdro_compile.data.samples import real_number
from wdro_compile.errors import ModelError, SolveError
from wdro_compile.language.entry import dimensions
from wdro_compile.language.terms import Probability
from wdro_compile.pieces.placement import Moves
from wdro_compile.results.attainment import approximation, settled
from wdro_compile.results.extraction import optimal_plan
from wdro_compile.results.plan import Plan
from wdro_compile.solve import methods
from wdro_compile.solve.generation.bounds import with_searches

if TYPE_CHECKING:
    import pandas as pd

_REACHES = 1e-6  # relative to the size of the losses


class Distribution:
    """A discrete distribution in the ball, as `Result.worst_case` returns it.

    Where `attained` is false, no distribution reaches the supremum: it is approached by ever less
    mass ever farther out, or ever closer to an open boundary. Then only `approximate` has atoms.
    For a function that is bounded by lines on intervals, it is false too, but there are atoms: they
    come about as close to the value as the result's `bounds` are to each other.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> ball = wd.WassersteinBall(u, [0.0], radius=0.5, support=u <= 4)
    >>> worst = wd.evaluate(ball.max_expectation(sp.Max(0, u - 1))).worst_case()
    >>> worst.atoms.ravel().tolist(), worst.probabilities.tolist()
    ([4.0, 0.0], [0.125, 0.875])
    """

    def __init__(self, plan: Plan, attained: bool, has_atoms: bool) -> None:
        self._plan, self._attained = plan, attained
        self._joint = plan.joint if has_atoms else None
        for array in self._joint or ():
            array.flags.writeable = False

    @property
    def attained(self) -> bool:
        """Whether this distribution reaches the term's value."""
        return self._attained

    @property
    def atoms(self) -> Floats:
        """A row per atom, with a column per uncertain symbol."""
        return self._arrays()[2]

    @property
    def probabilities(self) -> Floats:
        """The probability of each atom."""
        return self._arrays()[1]

    @property
    def origins(self) -> Integers:
        """For each atom, the row of the sample whose mass it carries."""
        return self._arrays()[0]

    def approximate(self, tolerance: float) -> Distribution:
        """A distribution in the ball that comes within `tolerance` of the term's value."""
        allowed = real_number(tolerance)
        if allowed is None or not allowed > 0:
            raise ModelError(
                "the tolerance must be a positive number.",
                where=repr(tolerance),
                remedy="pass how far the value may fall short, such as 1e-3",
            )
        if self._attained:
            return self
        return Distribution(approximation(self._plan, allowed), attained=False, has_atoms=True)

    def to_frame(self) -> pd.DataFrame:
        """The atoms, indexed by their sample, with a last column "probability"."""
        import pandas as pd

        reduction = self._plan.reduction
        named = dimensions(reduction.term.ambiguity.symbols)
        labels = [d.name if d.label is None else d.label for d in named]
        columns = labels if len(set(labels)) == len(labels) else [d.name for d in named]
        rows = reduction.samples.row_labels
        index = pd.Index(self.origins, name="sample") if rows is None else rows[self.origins]
        table = np.column_stack([self.atoms, self.probabilities])
        return pd.DataFrame(table, index=index, columns=[*columns, "probability"])

    def __repr__(self) -> str:
        if self._joint is None:
            return "no distribution attains the worst case; approximate(tolerance) comes close"
        starts = self._plan.reduction.samples.values.take(self.origins, axis=0)
        moved = (self.atoms != starts).any(axis=1)
        kind = "worst-case" if self._attained else "nearly worst-case"
        return (
            f"{kind} distribution with {len(moved)} atoms; {self.probabilities[moved].sum():.4g} "
            f"of the mass has moved, from {len(np.unique(self.origins[moved]))} of the samples"
        )

    def _arrays(self) -> tuple[Integers, Floats, Floats]:
        if self._joint is None:
            raise SolveError(
                "no distribution attains this worst case, so it has no atoms.",
                where=self._plan.reduction.term,
                because="the value is only approached, by ever less mass ever farther out or by "
                "mass ever closer to an open boundary",
                remedy="call approximate(tolerance) for a distribution that comes that close",
            )
        return self._joint


def worst_distribution(model: Model) -> Distribution:
    """The worst case of a model without decisions that minimises one supremum."""
    model = with_searches(methods.with_last_cover(model))[0]
    (reduction,) = model.reductions.values()
    inexact = [p for s in reduction.summands for p in s.pieces if p.caveats(reduction.samples)]
    if not all(piece.overestimates for piece in inexact):
        raise SolveError(
            "the term's value is only a bound, so no worst-case distribution is known.",
            where=reduction.term,
            because=reduction.caveats[0],
            remedy="describe the event by linear relations, or drop the support"
            if isinstance(reduction.term, Probability)
            else "for the true worst case at these decisions, pass the term without "
            "wd.affine_bound: result.worst_case(term)"
            if reduction.term.is_bound
            else "drop the support, or use a smaller radius or a piecewise affine loss"
            if reduction.space.order == 2
            else "use a piecewise affine loss, or the 1-norm with no support",
        )
    if not reduction.radius:
        rows, weights = reduction.samples.weighted_rows, reduction.samples.positive_weights
        rest = Moves(rows, 0 * rows, weights, np.zeros((len(rows), 0)))
        summands = (rest,) * len(reduction.summands)
        unmoved = Plan(reduction, value=np.nan, price=0, threshold=0, noise=0, summands=summands)
        return Distribution(unmoved, attained=True, has_atoms=True)
    plan = optimal_plan(model)
    if plan is None:
        raise SolveError("the loss is −∞ throughout the ball.", where=reduction.term)
    if inexact:
        return Distribution(plan, attained=False, has_atoms=True)
    plan, attained = settled(model, plan)
    if attained and not isinstance(reduction.term, Probability):
        reached, size = plan.reached
        allowed = _REACHES * (size + plan.price * reduction.radius) + plan.noise
        miss = abs(reached - plan.value)
        if not (miss <= allowed or miss <= plan.rounding()):
            raise SolveError(
                f"the distribution that was found reaches {reached:.9g}, not {plan.value:.9g}.",
                where=reduction.term,
                because="the solver's multipliers are not accurate enough",
                remedy="bound the support, or rescale the loss",
            )
    return Distribution(plan, attained, has_atoms=attained)
