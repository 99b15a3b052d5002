"""A piece that is concave in ξ and convex in the decisions, without being a product."""

from collections.abc import Iterator

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.algebra.saddle import Saddle
from wdro_compile.pieces.concave import ConcavePiece
from wdro_compile.pieces.piece import Description


class SaddlePiece(ConcavePiece):
    """With a tangent in the place of each saddle function, it has the rows of any concave piece."""

    def description(self) -> Description:
        rules = dict.fromkeys(saddle.rule for saddle in saddles_in(self.loss))
        return Description(
            "a saddle function",
            "A saddle function is the best of its tangents in its uncertain arguments: "
            f"{'; '.join(rules)}. By the minimax theorem the tangent can be chosen before the "
            "worst outcome is, once for each sample. That keeps the rows convex in the decisions.",
        )


def saddles_in(loss: Polynomial) -> list[Saddle]:
    functions = (f for f in loss.factors() if isinstance(f, Application) and f.roles != UNCERTAIN)
    return [function.atom for function in functions if isinstance(function.atom, Saddle)]


def decided_weights(loss: Polynomial) -> Iterator[Polynomial]:
    """Those that the rows of its saddle functions keep nonnegative."""
    for function in (f for f in loss.descendants() if isinstance(f, Application)):
        if isinstance(function.atom, Saddle) and function.atom.convex_role == UNCERTAIN:
            yield from function.atom.sides(function.arguments)[0]
