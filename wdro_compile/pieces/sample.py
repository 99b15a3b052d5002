"""A piece on which no mass moves."""

from wdro_compile.conic.template import Site
from wdro_compile.pieces.piece import Context, Description, Piece, Supremum


class SamplePiece(Piece):
    """Taken at the sample itself, as at radius zero."""

    def supremum(self, site: Site, context: Context) -> Supremum:
        return Supremum(context.at_sample.form(self.loss))

    def description(self) -> Description:
        return Description("taken at the samples")
