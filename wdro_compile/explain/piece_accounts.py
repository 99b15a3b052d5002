"""The account of one piece: what kind it is, and how its supremum over ξ is found."""

from collections.abc import Iterator

from wdro_compile.algebra.interval import Interval
from wdro_compile.explain.abridge import listed
from wdro_compile.explain.conjugate_writer import DualWriter
from wdro_compile.explain.markup import Math, formula
from wdro_compile.explain.notation import Notation
from wdro_compile.explain.separable_parts import separable_parts
from wdro_compile.pieces.piece import Piece
from wdro_compile.transport.space import Space


def piece_lines(
    piece: Piece, number: int, coordinates: tuple[int, ...], space: Space, notation: Notation
) -> Iterator[Math]:
    name = formula(r"\ell_{#}", formula(str(number)))
    described = piece.description()
    line = formula(r"#(\xi) = #", name, notation.polynomial(piece.loss))
    if piece.conditions:
        domain = listed(piece.conditions, notation.condition)
        yield formula(r"#\text{ if }#,\ \text{and }{-\infty}\text{ otherwise}", line, domain)
    else:
        yield formula(rf"# \quad \text{{({described.kind})}}", line)
    if piece.has_conjugate:
        variables = [space.support.variables[j] for j in coordinates]
        bounds = dict.fromkeys(variables, Interval())
        constant, parts = separable_parts(-notation.unfold(piece.loss), bounds, piece.conditions)
        writer = DualWriter(notation, variables, "z")
        yield from writer.abridged_lines(formula("[-#]^*", name), constant, parts)
    if rates := described.modulus:
        modulus = listed(rates, notation.polynomial)
        modulus = formula(r"\max(#)", modulus) if len(rates) > 1 else modulus
        yield formula("# = #", notation.letter("L", number), modulus)
    if described.formula:
        parts_written = map(notation.polynomial, described.parts)
        yield formula(rf"#(\xi) = {described.formula}", name, *parts_written)
