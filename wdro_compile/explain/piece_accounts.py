"""The account of one piece: what kind it is, and how its supremum over ξ is found."""

from collections.abc import Iterator

from wdro_compile.algebra.interval import Interval
from wdro_compile.algebra.polynomial import UNCERTAIN, Polynomial
from wdro_compile.analysis.pieces import (
    ConcavePiece,
    ConvexPiece,
    ExitPiece,
    Piece,
    RecoursePiece,
    SamplePiece,
    SquarePiece,
)
from wdro_compile.analysis.projections import Projection
from wdro_compile.explain.abridge import listed
from wdro_compile.explain.conjugate_writer import DualWriter
from wdro_compile.explain.markup import Math, formula
from wdro_compile.explain.notation import Notation
from wdro_compile.explain.separable_parts import separable_parts
from wdro_compile.transport.space import Space

_KINDS = {
    SamplePiece: "taken at the samples",
    ConcavePiece: "concave",
    ConvexPiece: "convex",
    SquarePiece: "a square",
    ExitPiece: "constant outside a convex set",
    RecoursePiece: "a second stage",
}


def kind(piece: Piece) -> str:
    is_projected = isinstance(piece, ExitPiece) and isinstance(piece.exit, Projection)
    if is_projected or (isinstance(piece, ConcavePiece) and piece.domain):
        return "constant on a convex set"
    if isinstance(piece, ConcavePiece) and piece.loss.is_affine(UNCERTAIN):
        return "affine"
    return _KINDS[type(piece)]


def piece_lines(
    piece: Piece, number: int, coordinates: tuple[int, ...], space: Space, notation: Notation
) -> Iterator[Math]:
    name = formula(r"\ell_{#}", formula(str(number)))
    line = formula(r"#(\xi) = #", name, notation.polynomial(piece.loss))
    if piece.conditions:
        domain = listed(piece.conditions, notation.condition)
        yield formula(r"#\text{ if }#,\ \text{and }{-\infty}\text{ otherwise}", line, domain)
    else:
        yield formula(rf"# \quad \text{{({kind(piece)})}}", line)
    if isinstance(piece, ConcavePiece):
        variables = [space.support.variables[j] for j in coordinates]
        constant, parts = separable_parts(
            -piece.loss, dict.fromkeys(variables, Interval()), piece.domain
        )
        writer = DualWriter(notation, variables, "z")
        yield from writer.abridged_lines(formula("[-#]^*", name), constant, parts)
    elif isinstance(piece, ConvexPiece):
        rates = [*dict.fromkeys(s.rate for s in piece.steepness if s.rate)] or [Polynomial({})]
        modulus = listed(rates, notation.polynomial)
        modulus = formula(r"\max(#)", modulus) if len(rates) > 1 else modulus
        yield formula("# = #", notation.letter("L", number), modulus)
    elif isinstance(piece, SquarePiece) and piece.rest:
        root, rest = map(notation.polynomial, (piece.root, piece.rest))
        yield formula(r"#(\xi) = (#)^2 + (#)", name, root, rest)
