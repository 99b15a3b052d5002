"""Read a logarithm: that of a product as a sum, and that of exponentials as a log-sum-exp."""

import math
from functools import partial
from typing import Any

import sympy as sp

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.atoms.exponential import logarithm_of
from wdro_compile.atoms.geometric_mean import positive_factors
from wdro_compile.atoms.log_sum_exp import LogSumExp, log_sum_exp
from wdro_compile.atoms.logarithm import Logarithm
from wdro_compile.atoms.power import constant_exponent, is_out_of_reach
from wdro_compile.atoms.rule import Example, Reading, Rule, U, V
from wdro_compile.atoms.weighted_log_sum_exp import (
    from_logarithm,
    weighted_log_sum_exp,
    with_weights,
)
from wdro_compile.atoms.weighted_sums import regathered


def _match(node: Any, reader: Reading) -> Polynomial | None:
    if len(node.args) > 1:
        return None
    exponents = [logarithm_of(term, reader) for term in sp.Add.make_args(node.args[0])]
    if None not in exponents:
        found = [exponent for exponent in exponents if exponent is not None]
        if len(found) == 1:
            return found[0]
        return with_weights(found, reader.region, node) or LogSumExp().of(found, node)
    parts = sp.Mul.make_args(node.args[0])
    towers = [part for part in parts if part.is_Pow and constant_exponent(part, reader) is None]
    if any(not tower.base.is_number for tower in towers):
        # Sympy simplifies z·log(z) to log(z^z).
        rest = sp.log(sp.Mul(*(part for part in parts if part not in towers)))
        return reader.raw(sp.Add(rest, *(tower.exp * sp.log(tower.base) for tower in towers)))
    factors = positive_factors(node.args[0], reader)
    if factors is None:
        return _logarithm(reader.read(node.args[0]), reader, node)
    return Polynomial.sum(p * _logarithm(base, reader, node) for base, p in factors)


def _logarithm(argument: Polynomial, reader: Reading, source: Any) -> Polynomial:
    if is_out_of_reach(argument, reader.region):
        return Polynomial.of(-math.inf)
    found = log_sum_exp(argument, source)
    if found is None and argument.roles.bit_count() > 1:
        found = weighted_log_sum_exp(argument, reader, source)
    return Logarithm().of([argument], source) if found is None else found


RULE = Rule(
    name="logarithm",
    shape="concave; increases",
    examples=lambda: [Example(sp.log(U), 0.2), Example(sp.log(U * V), 0.5)],
    heads=(sp.log,),
    match=_match,
    gather=partial(regathered, from_logarithm),
)
