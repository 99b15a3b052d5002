"""Read the relations of a support, and refuse one that is empty or not convex."""

from collections.abc import Iterable
from weakref import WeakKeyDictionary

import sympy as sp

from wdro_compile.algebra.atom import CONCAVE
from wdro_compile.algebra.condition import check_relation
from wdro_compile.algebra.curvature import AFFINE, flaw
from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.analysis.conditions import conjuncts
from wdro_compile.analysis.reader import read_conditions
from wdro_compile.analysis.refusals import outside_a_loss, refusal
from wdro_compile.errors import ModelError
from wdro_compile.language.array.blocks import is_parameter
from wdro_compile.language.terms import Ambiguity
from wdro_compile.transport.support import Support

_READ: WeakKeyDictionary[Ambiguity, Support] = WeakKeyDictionary()
_ENCLOSE = (
    "pass a convex set that contains it, such as bounds at its least and largest values; the "
    "worst case over that set is a safe bound"
)


def support_of(ball: Ambiguity) -> Support:
    """It is read once, as it depends on nothing else and may have thousands of relations."""
    if ball not in _READ:
        found = read_support(tuple(Variable(s, UNCERTAIN) for s in ball.symbols), ball.support)
        if restricted := ball.restrictions.symbols:  # their values are listed, not bounded
            free = {v: Interval() for v in found.variables if v.symbol in restricted}
            found = Support(found.variables, found.region.joined(Region(free)))
        _READ[ball] = found
    return _READ[ball]


def read_support(variables: tuple[Variable, ...], relations: Iterable[object]) -> Support:
    known = {variable.symbol: Polynomial.of(variable) for variable in variables}

    def symbol(found: sp.Symbol) -> Polynomial:
        if is_parameter(found):
            raise ModelError(
                "the support holds a parameter.",
                where=found,
                because="a parameter may stand in objectives, losses and constraints only",
                remedy="write the support in numbers, and declare a new ball when they change",
            )
        if found not in known:
            is_namesake = any(found.name == own.name for own in known)
            raise ModelError(
                "the support holds a symbol that is not one of the ball's.",
                where=found,
                because="it has the name of one, but other assumptions"
                if is_namesake
                else "the support cannot depend on decisions",
                remedy="write the support in the ball's own symbols and numbers"
                + "; a relation on decisions belongs in subject_to" * (not is_namesake),
            )
        return known[found]

    listed = list(relations)
    for relation in listed:
        check_relation(relation, _ENCLOSE)
    reader, conditions = read_conditions(listed, symbol)
    conditions = [part for condition in conditions for part in conjuncts(condition)]
    region = reader.region
    curved = [condition for condition in conditions if not condition.slack.is_affine()]
    for condition in curved:
        shape = AFFINE if condition.is_equality else CONCAVE
        if found := flaw(condition.slack, shape, UNCERTAIN, region):
            what = f"the support is not convex in `{condition.source}`."
            raise refusal(what, outside_a_loss(found), _ENCLOSE)
    region = region.restricted(curved)
    impossible = [c.source for c in conditions if c.slack.is_constant and not c.is_trivial]
    impossible += [
        f"{low:g} <= {v} <= {high:g}" for v, (low, high) in region.bounds.items() if low > high
    ]
    if impossible:
        raise ModelError(
            "the support is empty.", where=impossible[0], remedy="correct its relations"
        )
    return Support(variables, region)
