"""What a term takes the expectation of.

CVaR is the least expectation of τ + (loss − τ)₊ / α over τ (Rockafellar and Uryasev).
"""

import sympy as sp

from wdro_compile.algebra.polynomial import DECISION, Polynomial, Variable
from wdro_compile.atoms.maximum import maximum
from wdro_compile.language.terms import MaxRisk, Term


def new_threshold(term: Term) -> Variable | None:
    """The decision τ, unless the term is a multiple of the expectation."""
    if isinstance(term, MaxRisk) and term.alpha != 1 and term.tail_weight:
        return Variable(sp.Dummy("tau", real=True), DECISION)
    return None


def integrand(term: Term, loss: Polynomial, threshold: Variable | None) -> Polynomial:
    if not isinstance(term, MaxRisk):
        return loss
    if threshold is None:
        return (term.mean_weight + term.tail_weight) * loss
    below = term.mean_weight * loss + term.tail_weight * Polynomial.of(threshold)
    above = below + term.tail_weight / term.alpha * (loss - Polynomial.of(threshold))
    return maximum([below, above])
