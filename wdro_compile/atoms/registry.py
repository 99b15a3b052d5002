"""All rules, found by looking through this package. Adding an atom is adding a file."""

import importlib
import itertools
import pkgutil
from functools import cache

import sympy as sp

from wdro_compile import atoms
from wdro_compile.algebra.polynomial import MIXED, Polynomial, Variable
from wdro_compile.algebra.region import Region
from wdro_compile.atoms.rule import Rule


@cache
def rules() -> tuple[Rule, ...]:
    names = sorted(module.name for module in pkgutil.iter_modules(atoms.__path__))
    modules = (importlib.import_module(f"{atoms.__name__}.{name}") for name in names)
    found = [module.RULE for module in modules if hasattr(module, "RULE")]
    for first, second in itertools.combinations(found, 2):
        if claim := _shared_claim(first, second):
            raise TypeError(
                f"the rules {first.name!r} and {second.name!r} both claim {claim}, so one would "
                "shadow the other; extend the rule that has it, or take it out of that rule"
            )
    return tuple(sorted(found, key=lambda rule: rule.is_fallback))


def _shared_claim(first: Rule, second: Rule) -> str | None:
    """A name or a function has one rule. Powers come in many kinds, so rules share those."""
    for a, b in itertools.product(first.heads, second.heads):
        if (issubclass(a, b) or issubclass(b, a)) and not (a is b is sp.Pow):
            return a.__name__
    return "that name" if first.name == second.name else None


@cache
def rules_for(head: type) -> tuple[Rule, ...]:
    return tuple(rule for rule in rules() if issubclass(head, rule.heads))


def gathered(polynomial: Polynomial, region: Region) -> Polynomial:
    """The polynomial with every atom that is spread over its terms put together."""
    if all(_is_plain(monomial) for monomial in polynomial.terms):
        return polynomial
    for rule in sorted(rules(), key=lambda rule: rule.gather_turn):
        if rule.gather is not None:
            polynomial = rule.gather(polynomial, region)
    return polynomial


def _is_plain(monomial: tuple[object, ...]) -> bool:
    """Whether this is a number, a variable, or a decision times an uncertain variable."""
    roles = [factor.roles for factor in monomial if isinstance(factor, Variable)]
    is_bilinear = len(roles) == 2 and sum(roles) == MIXED
    return len(roles) == len(monomial) and (len(roles) < 2 or is_bilinear)
