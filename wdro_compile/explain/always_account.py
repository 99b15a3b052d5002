"""The account of a constraint that must hold at every outcome."""

import math
from collections.abc import Iterator

from wdro_compile.analysis.reduction import Reduction
from wdro_compile.explain.document import Block, say, show
from wdro_compile.explain.markup import Math, formula
from wdro_compile.explain.setting import Setting


def worst_outcome(reduction: Reduction, loss: Math, setting: Setting) -> Math:
    """The largest loss over the outcomes that the ball can give."""
    term = reduction.term
    support = setting.letter("Xi", term)
    if not reduction.radius:
        return formula(r"\max \{# : \xi = \hat\xi_i\text{ for some }i\}", loss)
    if reduction.space.order < math.inf:
        return formula(r"\sup \{# : \xi \in #\}", loss, support)
    near = r"\sup \{# : \xi \in #,\ \|\xi - \hat\xi_i\| \le #\text{ for some }i\}"
    return formula(near, loss, support, setting.budget(term))


def always_result(reduction: Reduction, setting: Setting) -> Iterator[Block]:
    term, notation = reduction.term, setting.notation
    value, bound, support = setting.terms[term], notation.letter("w"), setting.letter("Xi", term)
    z, nu, piece = notation.letter("z"), notation.letter("nu"), setting.piece
    if not reduction.radius:
        yield say(
            "Result applied: a ball of radius zero gives only the samples, so $#$ is the least "
            "$#$ such that, for every sample and piece,",
            value,
            bound,
        )
        yield show(formula(r"#(\hat\xi_i) \le #.", piece, bound))
        return
    if reduction.space.order < math.inf:
        yield say(
            "Result applied: any positive radius can move a little mass to any point of the "
            "support, so neither the samples nor the radius matter. By Fenchel duality, $#$ is the "
            "least $#$ such that, for every piece, some $#$ satisfies",
            *(value, bound, nu),
        )
        yield show(formula(r"[-#]^*(-#) + \sigma_{#}(#) \le #.", piece, nu, support, nu, bound))
    else:
        yield say(
            "Result applied: for order infinity each sample moves by at most the radius. By "
            "Fenchel duality, $#$ is the least $#$ such that, for every sample and piece, some "
            "$#$ and $#$ satisfy",
            *(value, bound, z, nu),
        )
        row = r"[-#]^*(# - #) + \sigma_{#}(#) - \langle #, \hat\xi_i \rangle + #\,\|#\|_* \le #."
        yield show(formula(row, piece, z, nu, support, nu, z, setting.budget(term), z, bound))
    yield say(
        "Simplification: each conjugate and support function is a minimum over multipliers, "
        "which join the program's variables. Slopes that they determine are substituted away."
    )
