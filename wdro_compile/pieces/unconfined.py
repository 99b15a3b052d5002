"""A piece whose rows leave the support out, and so are exact only where that does not bind."""

from abc import abstractmethod
from dataclasses import dataclass, field

from wdro_compile.arrays import Floats
from wdro_compile.data.samples import Samples
from wdro_compile.pieces.piece import Piece
from wdro_compile.pieces.placement import Placement


@dataclass(frozen=True, eq=False)
class UnconfinedPiece(Piece):
    """
    Attributes:
        culprit: The curved part of the loss, as messages name it.
        has_support: Whether there is a support to leave out.
        flaw: Why its rows are only a bound even without one.
        fallback: What takes its place where the support binds, and bounds it more closely.
    """

    culprit: object = field(kw_only=True)
    has_support: bool = field(kw_only=True)
    flaw: str | None = field(default=None, kw_only=True)
    fallback: tuple[Piece, ...] | None = field(default=None, kw_only=True)

    @abstractmethod
    def worst_steps(self, placement: Placement) -> tuple[Floats, Floats]:
        """A step from each start, and the distance from it within which all the best ones lie."""

    def caveats(self, samples: Samples) -> list[str]:
        ignored = (
            f"the worst case of `{self.culprit}` is taken over the whole space, which is exact "
            "only if it stays within the support"
        )
        return [*filter(None, [self.flaw, ignored * self.has_support])]
