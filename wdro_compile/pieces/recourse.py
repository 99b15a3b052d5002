"""Second stages with uncertain right-hand sides, before their dual vertices are known."""

from dataclasses import dataclass
from typing import NoReturn

from wdro_compile.algebra.polynomial import Factor, Polynomial
from wdro_compile.atoms.second_stage import RightHandRecourse
from wdro_compile.conic.template import Site
from wdro_compile.pieces.piece import Context, Description, Piece, Summand


@dataclass(frozen=True, eq=False)
class RecourseBlock:
    """A nonnegative `scale` times an independent second stage at the right-hand sides `rhs`."""

    scale: Polynomial
    atom: RightHandRecourse
    rhs: tuple[Polynomial, ...]
    application: Factor


@dataclass(frozen=True, eq=False)
class RecoursePiece(Piece):
    """A concave `rest` plus second stages. It stands for a concave piece per dual vertex."""

    rest: Polynomial
    blocks: tuple[RecourseBlock, ...]

    def supremum(self, site: Site, context: Context) -> NoReturn:
        raise TypeError("a second stage must be written out or generated before it is formulated")

    def description(self) -> Description:
        return Description("a second stage")


def open_recourse(summand: Summand) -> list[RecoursePiece]:
    return [piece for piece in summand.pieces if isinstance(piece, RecoursePiece)]
