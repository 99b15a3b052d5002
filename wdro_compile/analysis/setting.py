"""What the pieces of a term are found for."""

from dataclasses import dataclass

from wdro_compile.algebra.polynomial import Variable
from wdro_compile.data.samples import Samples
from wdro_compile.language.terms import Term
from wdro_compile.transport.space import Space


@dataclass(frozen=True, eq=False)
class Setting:
    """
    Attributes:
        threshold: The τ of a CVaR. It is a decision of the term's own, and enters the summands.
    """

    term: Term
    space: Space
    samples: Samples
    radius: float
    threshold: Variable | None
