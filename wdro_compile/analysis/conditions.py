"""Take a condition apart into simpler ones that say the same."""

from dataclasses import replace

from wdro_compile.algebra.atom import applied
from wdro_compile.algebra.condition import Condition
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.atoms.maximum import Maximum


def conjuncts(condition: Condition) -> list[Condition]:
    """A bound on one maximum as a bound on each argument: |z| ≤ 1 is z ≤ 1 and −z ≤ 1."""
    maxima = [
        (monomial, coefficient, found[1])
        for monomial, coefficient in condition.slack.terms.items()
        if len(monomial) == 1 and (found := applied(monomial[0], Maximum))
    ]
    if condition.is_equality or len(maxima) != 1 or maxima[0][1] > 0:
        return [condition]
    ((monomial, coefficient, arguments),) = maxima
    rest = condition.slack - Polynomial({monomial: coefficient})
    bounds = (replace(condition, slack=rest + coefficient * argument) for argument in arguments)
    return [part for bound in bounds for part in conjuncts(bound)]
