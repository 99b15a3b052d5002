"""The account of a ball: its samples, its norm and dual norm, and its support function."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.explain.abridge import abridged, listed
from wdro_compile.explain.conjugate_writer import DualWriter
from wdro_compile.explain.document import Block, Heading, counted, say, show
from wdro_compile.explain.markup import COMMA, DOTS, Math, formula, numeral
from wdro_compile.explain.notation import Notation
from wdro_compile.explain.separable_parts import separable_parts
from wdro_compile.explain.setting import Ball, Setting
from wdro_compile.language.norms import Block as NormBlock
from wdro_compile.language.norms import Norm
from wdro_compile.transport.space import Space
from wdro_compile.transport.support import Support


def ball_account(ball: Ball, setting: Setting) -> Iterator[Block]:
    part, notation = ball.part, setting.notation
    space, term = part.space, part.term
    symbols = [variable.symbol for variable in space.support.variables]
    yield Heading(" ".join(["Ball", *map(str, ball.index)]) if ball.index else "The ball")
    weights = notation.letter("omega", "i", *ball.index)
    yield say(
        r"$#$ holds the distributions of $\xi = (#)$ on $#$ within a Wasserstein distance "
        r"$# = #$, of order $#$, of the samples $\hat\xi_i$, where $i \le # = #$, with "
        + ("equal weights." if ball.is_uniform else "weights $#$."),
        setting.letter("B", term),
        listed(symbols, notation.symbol),
        setting.letter("Xi", term),
        setting.letter("epsilon", term),
        numeral(part.radius),
        numeral(space.order),
        setting.letter("N", term),
        formula(str(ball.count)),
        weights,
    )
    if weightless := len(part.samples) - ball.count:
        yield say("Left out for having no weight: #.", counted(weightless, "sample"))
    if not part.radius:
        return
    yield say("The cost of transport, and its dual norm:")
    apart = {*space.discrete.fixed, *space.discrete.costs}
    covered = [j for j in range(len(symbols)) if j not in apart] or [0]
    names = [notation.symbol(symbols[j]) for j in covered]
    yield show(*_norms(space.norm.on(covered), names, notation))
    yield from _restrictions(space, notation)
    yield from _support(space.support, setting.letter("Xi", term), notation)


def _restrictions(space: Space, notation: Notation) -> Iterator[Block]:
    discrete = space.discrete

    def names(coordinates: Sequence[int]) -> Math:
        return listed(coordinates, lambda j: notation.symbol(space.support.variables[j].symbol))

    def point(row: Sequence[float]) -> Math:
        return formula("(#)" if len(row) > 1 else "#", listed(row, numeral))

    if discrete.fixed:
        yield say("Fixed, so outside the norm and data of each sample: $#$.", names(discrete.fixed))
    for own in filter(None, abridged(discrete.sets)):
        values = listed(own.values.tolist(), point)
        yield say(r"The values of $#$ are $\{#\}$.", names(own.coordinates), values)
    if costs := discrete.costs:
        yield say(
            "The norm leaves out $#$. A change adds its cost to the distance: $#$.",
            names([*costs]),
            listed([*costs.values()], numeral),
        )
    if discrete.coordinates:
        yield say("What follows is about the other symbols.")


def _norms(norm: Norm, names: Sequence[Math], notation: Notation) -> Iterator[Math]:
    scale, z, xi = notation.letter("S"), notation.letter("z"), formula(r"\xi")
    is_scaled = not norm.is_absolute or bool((norm.scale != 1).any())
    move = formula(r"#\,#", scale, xi) if is_scaled else xi
    slope = formula(r"{#}^{-\mathrm{T}}\,#", scale, z) if is_scaled else z
    blocks = norm.blocks
    if len(blocks) in (1, len(names)):
        whole = blocks[0] if len(blocks) == 1 else NormBlock((), 1.0)
        primal = formula(r"\|#\|_{#}", move, whole.p)
        dual = formula(r"\|#\|_{#}", slope, whole.dual_p)
    else:
        shown = abridged([*enumerate(blocks, 1)], 3)
        part = r"\|(#)_{#}\|_{#}"
        primals = (formula(part, move, b[0], b[1].p) if b else DOTS for b in shown)
        duals = (formula(part, slope, b[0], b[1].dual_p) if b else DOTS for b in shown)
        primal, dual = formula(" + ").join(primals), formula(r"\max(#)", COMMA.join(duals))
    yield formula(r"\|\xi\| = #,\ \quad \|#\|_* = #", primal, z, dual)
    if len(blocks) not in (1, len(names)):
        for number, block in filter(None, shown):
            members = listed(block.coordinates, names.__getitem__)
            yield formula(r"\text{block }#\text{ holds }#", number, members)
    if is_scaled and norm.is_absolute:
        yield formula(r"# = \mathrm{diag}(#)", scale, listed(norm.scale.tolist(), numeral))
    elif is_scaled:
        rows = listed(np.asarray(norm.scale), lambda row: formula("(#)", listed(row, numeral)))
        yield formula(r"#\text{ has the rows }#", scale, rows)


def _support(support: Support, name: Math, notation: Notation) -> Iterator[Block]:
    nu = notation.letter("nu")
    if support.is_whole_space:
        yield say(
            r"The support is the whole space, so its support function $\sigma_{#}(#)$ is 0 at "
            r"$# = 0$ and $\infty$ elsewhere.",
            name,
            nu,
            nu,
        )
        return
    bounds = {variable: support.region.limits(variable) for variable in support.variables}
    constant, parts = separable_parts(Polynomial({}), bounds, support.region.conditions)
    conditions = [c for part in parts for c in (*part.conditions, *part.sides)]
    writer = DualWriter(notation, support.variables, "nu")
    yield say("The support, and its support function:")
    yield show(
        formula(r"# = \{\xi : #\}", name, listed(conditions, notation.condition, 6)),
        *writer.abridged_lines(formula(r"\sigma_{#}", name), constant, parts),
    )
