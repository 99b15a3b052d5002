"""The account of a worst-case term: its pieces, the result applied and the simplifications."""

import math
from collections import Counter
from collections.abc import Iterator

from wdro_compile.algebra.atom import Application, applied
from wdro_compile.algebra.polynomial import UNCERTAIN
from wdro_compile.analysis.reduction import Reduction
from wdro_compile.atoms.second_stage import CostRecourse, RightHandRecourse
from wdro_compile.explain.abridge import abridged
from wdro_compile.explain.always_account import always_result
from wdro_compile.explain.document import Block, counted, say, show
from wdro_compile.explain.markup import Math, formula, numeral
from wdro_compile.explain.piece_accounts import piece_lines
from wdro_compile.explain.program_listing import MOST_PIECES, MOST_SUMMANDS
from wdro_compile.explain.setting import Setting
from wdro_compile.language.terms import MaxRisk, Probability, WorstOutcome
from wdro_compile.pieces.convex import open_pieces
from wdro_compile.pieces.piece import Summand
from wdro_compile.reformulate.structure import TermParts


class TermAccount:
    def __init__(self, reduction: Reduction, parts: TermParts, setting: Setting) -> None:
        self.reduction, self.parts, self.setting = reduction, parts, setting
        self.term, self.space, self.notation = reduction.term, reduction.space, setting.notation
        self.pieces = [piece for summand in reduction.summands for piece in summand.pieces]
        self.is_open = any(map(open_pieces, reduction.summands))
        self.price, self.z = self.notation.letter("lambda"), self.notation.letter("z")

    def blocks(self) -> Iterator[Block]:
        if self.term in self.setting.tiled:
            yield say(
                "The entries differ only in their numbers, so one derivation serves for all. Each "
                "has its own worst case, and its own copy of every variable below."
            )
        yield from self._as_expectation()
        yield from self._summands()
        if isinstance(self.term, WorstOutcome):
            yield from self._second_stages()
            yield from always_result(self.reduction, self.setting)
            return
        if not self.reduction.radius:
            yield say(
                "Result applied: a ball of radius zero holds only the samples' own distribution, "
                "so the term is a sample average and needs no multipliers. Each maximum becomes "
                "one variable per sample that is at least each of its pieces."
            )
            return
        yield from self._second_stages()
        yield from self._result()
        yield from self._simplifications()

    def _as_expectation(self) -> Iterator[Block]:
        term, threshold = self.term, self.reduction.threshold
        if isinstance(term, Probability):
            opening = (
                "is closed, as mass can come arbitrarily near its boundary"
                if self.space.order < math.inf
                else "counts a sample at exactly the radius only if one of its nearest points lies "
                "inside"
            )
            yield say(
                "A probability is the expectation of an indicator (Corollary 5.3)."
                + (" The least one is 1 minus the largest of the complement." * (term.sense < 0))
                + (
                    " The indicator is a maximum over convex parts of the event. A part that "
                    f"misses the support is dropped, and an open one {opening}."
                    if self.reduction.radius
                    else ""
                )
            )
        if term.sense < 0:
            yield say(
                "The infimum is minus the supremum for the negative, which is the loss below."
            )
        if isinstance(term, MaxRisk) and threshold is not None:
            tau = self.notation.symbol(threshold.symbol)
            yield say(
                r"The CVaR of $\ell$ is the least expectation of $# + \max(\ell - #, 0) / #$ over "
                "$#$ (Rockafellar and Uryasev). By the minimax theorem $#$ can be chosen before "
                "the distribution, so it becomes a decision, and the term an expectation.",
                *(tau, tau, numeral(term.alpha), tau, tau),
            )
        elif isinstance(term, MaxRisk):
            yield say("With these parameters the term is a multiple of the expectation.")

    def _summands(self) -> Iterator[Block]:
        summands = self.reduction.summands
        if len(summands) > 1:
            yield say(
                "The loss is a sum of #. "
                + (
                    "The support and the norm separate over the same groups of symbols, so each "
                    "is maximised alone, at one common price of transport (Theorem 6.1). This is "
                    "exact, and adds the numbers of pieces where they would multiply."
                    if self.reduction.radius and all(own.coordinates for own in summands)
                    else "Those that no mass moves on are averaged alone, and the piece 0 carries "
                    "the Lipschitz modulus of their sum."
                    if self.reduction.radius
                    else "Each is averaged alone."
                ),
                counted(len(summands), "summand"),
            )
        for shown in abridged([*enumerate(summands, 1)], MOST_SUMMANDS):
            if shown is None:
                yield say("Summands 2 to # are not shown.", f"{len(summands) - 1:,}")
            else:
                yield from self._summand(*shown)

    def _summand(self, number: int, summand: Summand) -> Iterator[Block]:
        subject = f"Summand {number:,}" if len(self.reduction.summands) > 1 else "The loss"
        kinds = Counter(piece.description().kind for piece in summand.pieces)
        mix = ", ".join(f"{count:,} {name}" for name, count in kinds.items())
        is_one = len(summand.pieces) == 1
        yield say(
            "# is one piece (#)."
            if is_one
            else f"# is the maximum of {len(summand.pieces):,} pieces (#).",
            subject,
            next(iter(kinds)) if len(kinds) == 1 else mix,
        )
        lines: list[Math] = []
        coordinates, tiled = summand.coordinates, self.setting.tiled.get(self.term)
        if tiled and tiled.coordinates:
            # Which coordinates an entry does not read depends on the entry.
            read = self.space.support.coordinates_in(self.reduction.loss)
            coordinates = tuple(j for j in coordinates if j in read)
        for shown in abridged([*enumerate(summand.pieces, 1)], MOST_PIECES):
            if shown is None:
                lines.append(formula(r"\vdots"))
            else:
                position, piece = shown
                lines += piece_lines(piece, position, coordinates, self.space, self.notation)
        if lines:
            yield show(*lines)
        if len(coordinates) < len(summand.coordinates):
            yield say("A conjugate is finite only if the slope is zero in all other coordinates.")
        if summand.requirements:
            yield say(
                "Each extreme ray of the second stage's dual gives a condition for it to be "
                "feasible. These must hold wherever mass can go:"
            )
            excesses = abridged(summand.requirements)
            write = self.notation.polynomial
            yield show(
                *(formula(r"# \le 0", write(e)) if e else formula(r"\vdots") for e in excesses)
            )

    def _second_stages(self) -> Iterator[Block]:
        factors = [f for f in self.reduction.loss.descendants() if f.roles & UNCERTAIN]
        atoms = (factor.atom for factor in factors if isinstance(factor, Application))
        if any(isinstance(a, CostRecourse | RightHandRecourse) and a.stage.is_dual for a in atoms):
            yield say(
                "A second stage whose costs hold decisions is written as minus its dual, in which "
                "the costs and the right-hand sides have changed places."
            )
        if any(applied(factor, CostRecourse) for factor in factors):
            yield say(
                "A second stage with uncertain costs is a minimum of affine functions, so it is "
                "concave. By the minimax theorem its decisions can be chosen before the worst "
                "outcome is, once for each sample (Corollary 5.4 i)."
            )
        is_dualised = self.is_open or any(piece.has_conjugate for piece in self.pieces)
        if is_dualised and any(applied(factor, RightHandRecourse) for factor in factors):
            yield say(
                "By linear duality, a second stage with uncertain right-hand sides is a maximum "
                "of affine pieces, one for each vertex of its dual polyhedron (Corollary 5.4 ii)."
            )
        if self.is_open:
            yield say(
                "The pieces are too many to write out, so the loss is kept whole. The solver "
                "starts from its value at each sample, and adds the outcomes and the affine pieces "
                "that its solution violates. That bounds the optimum from one side. A search that "
                "proves none to be left makes it exact; otherwise affine decision rules give the "
                "other bound, and the decisions."
            )

    def _result(self) -> Iterator[Block]:
        setting, term, order = self.setting, self.term, self.space.order
        s, support = self.notation.letter("s", "i"), setting.letter("Xi", term)
        is_split = len(self.reduction.summands) > 1
        mean = formula(r"#\,#", setting.mean(term), s)
        value = formula("-#" if term.sense < 0 else "#", setting.terms[term])
        if order == math.inf:
            yield say(
                "Result applied: for order infinity each sample moves by at most the radius, "
                "so $#$ is the least $#$ such that, for every sample and piece,",
                value,
                mean,
            )
            inner = r"\sup \{#(\xi) : \xi \in #,\ \|\xi - \hat\xi_i\| \le #\} \le #."
            yield show(formula(inner, setting.piece, support, setting.budget(term), s))
        else:
            yield say(
                "Result applied: by the duality of Theorem 4.2"
                + ("" if order == 1 else ", which holds for any power of the norm as the cost")
                + r", $#$ is the least $#\,# + #$ with $# \ge 0$"
                + (", with one such mean for each summand," if is_split else "")
                + " such that, for every sample and piece,",
                *(value, self.price, setting.budget(term), mean, self.price),
            )
            power = formula("") if order == 1 else formula("^{#}", order)
            inner = r"\sup_{\xi \in #} \{#(\xi) - #\,\|\xi - \hat\xi_i\|#\} \le #."
            yield show(formula(inner, support, setting.piece, self.price, power, s))
        if self.is_open or any(piece.has_conjugate for piece in self.pieces):
            yield from self._for_concave(s, support)
        descriptions = (piece.description() for piece in self.pieces)
        for rule, letters in {d.rule: d.letters for d in descriptions if d.rule}.items():
            rule, *names = (
                text.replace("_k", f"_{setting.piece_index}") for text in (rule, *letters)
            )
            yield say(rule, *(self.notation.letter(*name.split("_")) for name in names))

    def _for_concave(self, s: Math, support: Math) -> Iterator[Block]:
        z, nu, order = self.z, self.notation.letter("nu"), self.space.order
        yield say(
            "For a concave piece, that holds exactly when some $#$ and $#$ satisfy"
            + (" these rows of program (11):" if order == 1 else ":"),
            z,
            nu,
        )
        left = formula(
            r"[-#]^*(# - #) + \sigma_{#}(#) - \langle #, \hat\xi_i \rangle",
            self.setting.piece,
            z,
            nu,
            support,
            nu,
            z,
        )
        size = formula(r"\|#\|_*", z)
        if order == 1:
            yield show(formula(r"# \le #,\ \quad # \le #.", left, s, size, self.price))
            return
        if order == math.inf:
            gain = formula(r"#\,#", self.setting.budget(self.term), size)
        else:
            q = order / (order - 1)
            factor = (order - 1) / order**q
            gain = formula(r"#\,#\,(# / #)^{#}", factor, self.price, size, self.price, q)
        yield show(formula(r"# + # \le #.", left, gain, s))

    def _simplifications(self) -> Iterator[Block]:
        suprema = [piece.supremum for summand in self.parts.summands for piece in summand.pieces]
        concave = [s for p, s in zip(self.pieces, suprema, strict=True) if p.has_conjugate]
        if not concave:
            return
        yield say(
            "Simplification: each conjugate and support function is a minimum over multipliers, "
            "which join the program's variables. The equations that merely define $#$ and $#$ are "
            "substituted away, which changes no value.",
            self.z,
            self.notation.letter("nu"),
        )
        support = self.space.support
        if shared := sum(supremum.is_shared for supremum in concave):
            reason = "an affine piece fixes its slope, which is the same at every sample"
            if not support.is_whole_space:
                reason += (
                    ", and the support adds no more than bounds under a weighted 1-norm: the best "
                    "multiplier of a bound is the excess of the slope over the price, wherever "
                    "the sample lies"
                    if self.space.order == 1 and self.space.norm.is_weighted_sum
                    else ", and no bound's best multiplier depends on where the sample lies"
                )
            yield say(
                f"Simplification: for #, all samples share one set of multipliers and norm rows. "
                f"This is exact because {reason}.",
                f"{shared:,} of {counted(len(self.pieces), 'piece')}",
            )
        if not support.is_whole_space and any(supremum.skips_coordinates for supremum in concave):
            yield say(
                "Simplification: a piece has no multipliers for the parts of the support that "
                "are not linked to its own symbols. This is exact because moving the other "
                "symbols gains nothing and saves no cost."
            )
