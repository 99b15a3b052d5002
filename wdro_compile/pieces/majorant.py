"""The one dual behind every conjugate and support function.

Each atom gives the conic graph of its function. Stack the graphs of a concave piece and of the
support as  G·(ξ, t) + h ∈ K,  where t are the atoms' values. Then for weights a(x) and s(x),

    sup { a·ξ + s·t − z·ξ }  =  inf { h·y  :  y ∈ K*,  Gₜᵀy + s = 0,  G_ξᵀy + a = z },

which is [−ℓ]*(−z − ν) + σ(ν) of Theorem 4.2, already minimised over ν.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from wdro_compile.algebra.coefficient import split
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.graph import Graph
from wdro_compile.algebra.polynomial import Monomial, Variable
from wdro_compile.conic.cones import NONNEGATIVE
from wdro_compile.conic.linear import CONSTANT, PLAIN, Linear
from wdro_compile.conic.template import Builder, Constraint, Site


@dataclass(frozen=True)
class Majorant:
    """An affine function of ξ above the piece. The multipliers can choose the lowest one."""

    intercept: Linear
    slope: dict[Variable, Linear]


class _PrimalGraph(Graph):
    """Fixed coordinates are data, also inside a function."""

    def _build(self, monomial: Monomial) -> Linear:
        data, moving = split(monomial)
        if not data:
            return super()._build(monomial)
        return self.monomial(moving).times(self.site.builder.datum(None, data))


def majorant(
    site: Site,
    weights: Mapping[Monomial, Linear],
    domain: Iterable[Condition],
    support: Iterable[Condition],
) -> Majorant:
    """Add the multipliers for  Σ weight · monomial(ξ)  on the domain and the support."""
    primal = Builder()
    coordinates: dict[Variable, Linear] = {}

    def coordinate(monomial: Monomial) -> Linear:
        (variable,) = monomial
        assert isinstance(variable, Variable)
        if variable not in coordinates:
            coordinates[variable] = Site(primal).variable(index=())
        return coordinates[variable]

    # What multiplies each primal column in the Lagrangian.
    parts: dict[int, list[Linear]] = {CONSTANT: []}
    piece = _PrimalGraph(Site(primal, "piece"), coordinate)
    for monomial, weight in weights.items():
        own = _without_data(site, weight) if monomial else weight
        parts.setdefault(piece.monomial(monomial).column, []).append(own)
    for condition in domain:
        piece.require(condition)
    sets = Graph(Site(primal, "support"), coordinate)
    for condition in support:
        sets.require(condition)

    xi_columns = {form.column for form in coordinates.values()}
    values = [column for column in range(len(primal.columns)) if column not in xi_columns]
    free = [column for column in values if primal.columns[column].lower != 0]
    defined = _defined_multipliers(primal.constraints, free, parts)
    data = [site.builder.datum(site.scope, d.source) for d in primal.finish(Linear({})).data]
    for number, constraint in enumerate(primal.constraints):
        multipliers = _multipliers(site, constraint, defined.get(number, {}))
        for row, multiplier in zip(constraint.rows, multipliers, strict=True):
            for (column, datum), coefficient in row.terms.items():
                own = multiplier if datum == PLAIN else multiplier.times(data[datum])
                parts.setdefault(column, []).append(own * coefficient)
    for column in values:
        balance = Linear.sum(parts.get(column, ()))
        here = site.about(primal.columns[column].label.source)
        if balance.terms:
            add = here.nonnegative if primal.columns[column].lower == 0 else here.zero
            add(-balance, "conjugate")
    slope = {v: Linear.sum(parts.get(form.column, ())) for v, form in coordinates.items()}
    nonzero = {v: _without_data(site, form) for v, form in slope.items() if form.terms}
    return Majorant(Linear.sum(parts[CONSTANT]), nonzero)


def _without_data(site: Site, form: Linear) -> Linear:
    """A column in the place of a form with data, as a coefficient can hold one datum only."""
    if all(datum == PLAIN for _, datum in form.terms):
        return form
    column = site.variable("slope")
    site.zero(column - form, "slope_definition")
    return column


def _defined_multipliers(
    constraints: Sequence[Constraint], values: Sequence[int], parts: dict[int, list[Linear]]
) -> dict[int, dict[int, Linear]]:
    """By constraint and row, the multipliers that an equation would merely define.

    That is so where one row alone holds some atom's value. Substituting them empties the equation.
    """
    places: dict[int, list[tuple[int, int, float]]] = {column: [] for column in values}
    for number, constraint in enumerate(constraints):
        for position, row in enumerate(constraint.rows):
            for (column, datum), coefficient in row.terms.items():
                # A datum cannot be divided by, so it counts as a second place.
                places.get(column, []).extend(
                    [(number, position, coefficient)] * (1 + (datum >= 0))
                )
    defined: dict[int, dict[int, Linear]] = {}
    for column, found in places.items():
        if len(found) == 1 and not constraints[found[0][0]].cone.is_linear:
            number, position, coefficient = found[0]
            weight = Linear.sum(parts.get(column, ()))
            defined.setdefault(number, {}).setdefault(position, weight * (-1 / coefficient))
    return defined


def _multipliers(site: Site, constraint: Constraint, given: Mapping[int, Linear]) -> list[Linear]:
    """A multiplier per row, together in the dual cone."""
    label, cone = constraint.label, constraint.cone
    site, name = site.about(label.source), f"{label.block}_multiplier"
    if cone.is_linear:
        return [site.variable(name, lower=0.0) if cone == NONNEGATIVE else site.variable(name)]
    size = len(constraint.rows)
    multipliers = [given[row] if row in given else site.variable(name) for row in range(size)]
    mapped = [Linear({}) for _ in range(size)]
    for row, column, entry in cone.dual_map(size):
        mapped[row] += entry * multipliers[column]
    site.cone(cone, mapped)
    return multipliers
