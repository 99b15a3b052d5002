"""The account of a chance constraint."""

from collections.abc import Iterator

from wdro_compile.algebra.polynomial import UNCERTAIN
from wdro_compile.analysis.chance import Chance
from wdro_compile.analysis.half_spaces import HalfSpace
from wdro_compile.explain.abridge import stacked
from wdro_compile.explain.document import Block, counted, say, show
from wdro_compile.explain.markup import Math, formula, numeral
from wdro_compile.explain.setting import Setting
from wdro_compile.tolerances import STRICT_MARGIN


def chance_account(chance: Chance, setting: Setting) -> Iterator[Block]:
    notation, alpha = setting.notation, numeral(chance.alpha)
    if not chance.half_spaces:
        yield say(
            "No outcome is unsafe, or the bound allows all to be, so this chance constraint "
            "does not depend on the decisions."
        )
        return
    yield say(
        "This term is a chance constraint. The unsafe outcomes, which may have a probability of "
        "at most $#$, are a union of #:",
        alpha,
        counted(len(chance.half_spaces), "half-space"),
    )

    def line(half: HalfSpace) -> Math:
        return formula(r"# \le 0" if half.is_closed else "# < 0", notation.polynomial(half.safety))

    yield show(*stacked(chance.half_spaces, line))
    given_up, big_m = notation.letter("b", "i"), notation.letter("M", "i")
    if chance.radius:
        level, shortfall = notation.letter("d"), notation.letter("r", "i")
        yield say(
            "Result applied (Chen, Kuhn and Wiesemann): without a support, the constraint holds "
            r"exactly when some $# \ge 0$ and $# \ge 0$ satisfy",
            level,
            shortfall,
        )
        budget, mean = setting.budget(chance.term), setting.mean(chance.term)
        yield show(
            formula(r"# + #\,# \le #\,#,", budget, mean, shortfall, alpha, level),
            formula(
                r"# - # \le \mathrm{dist}(\hat\xi_i, \text{unsafe outcomes}).", level, shortfall
            ),
        )
        yield say(
            "The distance is zero for an unsafe sample, which the binary $#$ marks. Otherwise it "
            + (
                "is the least left side above, as each is scaled to a slope of dual norm 1."
                if chance.has_fixed_slopes
                else "is the least left side above over the dual norm of its slope. That norm is "
                "the same for each, so all rows are multiplied by it (Xie)."
                if len(chance.half_spaces) > 1
                else "is the left side above over the dual norm of its slope, by which all rows "
                "are multiplied."
            ),
            given_up,
        )
    else:
        yield say(
            "Result applied: at radius zero the probability is the weight of the unsafe samples, "
            "which the binaries $#$ mark.",
            given_up,
        )
    yield from _edge_cases(chance)
    yield say(
        "Simplification: samples of a weight of at most $#$ can be given up, so the sample at "
        "that quantile is safe. Only those beyond it need a row, and $#$ is how far beyond they "
        "lie (Ho-Nguyen, Kilinc-Karzan, Kucukyavuz and Lee). No feasible decision is cut off."
        if chance.has_fixed_slopes
        else "Samples of a weight of at most $#$ can be given up. $#$ is the most that the bounds "
        "on the decisions let a sample be unsafe by, so it cuts off no feasible decision.",
        numeral(chance.spare),
        big_m,
    )


def _edge_cases(chance: Chance) -> Iterator[Block]:
    certain = [half for half in chance.half_spaces if not half.safety.roles & UNCERTAIN]
    if certain:
        yield say(
            "A relation without uncertain symbols is the same for all outcomes, so it must simply "
            "be safe, and has no distance."
        )
    if any(half.is_closed for half in (certain if chance.radius else chance.half_spaces)):
        yield say(
            "Where equality is unsafe, the optimum is not attained. So these relations keep a "
            "relative margin of about $#$, which six digits may hide.",
            numeral(STRICT_MARGIN),
        )
