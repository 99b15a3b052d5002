"""Sizes past which a model is refused instead of exhausting time or memory."""

from dataclasses import dataclass


@dataclass(slots=True)
class Limits:
    """The limits in force. Assign to a field to change one: ``wd.limits.pieces = 50_000``.

    Attributes:
        pieces: Concave pieces that one loss or event may multiply out to.
        vertices: Dual vertices and rays that one second stage may enumerate.
        depth: Levels of nesting in one expression.
        nonzeros: Coefficients in a program once it is tiled over the samples.
        rule_size: Coefficients per sample that the rules of an affine bound aim at. Past it they
            get sparser or share their slopes, and nothing is refused.
    """

    pieces: int = 10_000
    vertices: int = 10_000
    depth: int = 150
    nonzeros: int = 200_000_000
    rule_size: int = 2_000


limits = Limits()
