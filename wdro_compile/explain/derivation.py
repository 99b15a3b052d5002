"""The derivation of a model's finite program, from the objects that are solved."""

from collections.abc import Iterator, Sequence

from wdro_compile.algebra.atom import Application
from wdro_compile.algebra.polynomial import Polynomial
from wdro_compile.analysis.closing import closed
from wdro_compile.analysis.model import Model
from wdro_compile.analysis.model_variants import at_the_samples
from wdro_compile.errors import DataError
from wdro_compile.explain.abridge import abridged
from wdro_compile.explain.balls import ball_account
from wdro_compile.explain.chance_accounts import chance_account
from wdro_compile.explain.column_names import Columns
from wdro_compile.explain.document import Block, Heading, as_html, as_latex, as_text, say
from wdro_compile.explain.problem_account import definition, statement
from wdro_compile.explain.program_listing import MOST_TERMS, final_program
from wdro_compile.explain.setting import Setting
from wdro_compile.explain.term_accounts import TermAccount
from wdro_compile.reformulate.formulation import formulate
from wdro_compile.reformulate.structure import Formulation
from wdro_compile.solve.methods import planned

_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2.5cm]{geometry}
\usepackage{amsmath,amssymb}
\allowdisplaybreaks
\sloppy
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
"""
_LONGEST_CAVEAT = 400


class Derivation:
    """How a problem becomes a finite program. Print it, or leave it as a notebook cell's value.

    >>> import sympy as sp, wdro_compile as wd
    >>> u = sp.Symbol("u")
    >>> ball = wd.WassersteinBall(u, [1, 2], radius=0.1)
    >>> derivation = wd.Problem(minimize=ball.max_expectation(sp.log(u))).explain()
    >>> print(str(derivation).splitlines()[-1])
    Class: exponential cone program. Size: 7 variables, 6 linear rows, 2 cones.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = tuple(blocks)

    def latex(self, standalone: bool = False) -> str:
        r"""LaTeX for the body of a document that loads amsmath and amssymb, or a whole document.

        >>> import sympy as sp, wdro_compile as wd
        >>> wd.Problem(minimize=sp.Symbol("x") ** 2).explain().latex().splitlines()[0]
        '\\subsection*{The problem}'
        """
        body = as_latex(self._blocks)
        return f"{_PREAMBLE}\\begin{{document}}\n{body}\\end{{document}}\n" if standalone else body

    def __repr__(self) -> str:
        return as_text(self._blocks)

    def _repr_html_(self) -> str:
        return as_html(self._blocks)


def explain(model: Model) -> Derivation:
    model = closed(model)
    formulation, setting = formulate(at_the_samples(model)), Setting(model)
    columns = Columns(formulation, setting)
    opening = [Heading("The problem"), *statement(model, setting)]
    # The legend is complete only once all else is written.
    rest = list(_blocks(model, formulation, columns))
    return Derivation([*opening, *setting.legend.blocks(), *rest])


def _blocks(model: Model, formulation: Formulation, columns: Columns) -> Iterator[Block]:
    setting = columns.setting
    terms = list(filter(None, abridged([*enumerate(model.terms, 1)], MOST_TERMS)))
    for ambiguity in dict.fromkeys(term.ambiguity for _, term in terms):
        yield from ball_account(setting.balls[ambiguity], setting)
    for number, term in terms:
        yield Heading(f"Term {number:,}" if len(terms) > 1 else "The term")
        with setting.entry_of(term):
            yield definition(term, model, setting)
            if term in model.reductions:
                account = TermAccount(model.reductions[term], formulation.terms[term], setting)
                yield from account.blocks()
        chances = [chance for chance in model.chances.values() if chance.term == term]
        for chance in filter(None, abridged(chances, 2)):
            yield from chance_account(chance, setting)

    yield Heading("The finite program")
    yield from _exactness(model)
    yield from _method(model)
    yield from final_program(formulation, columns)


def _exactness(model: Model) -> Iterator[Block]:
    polynomials = [model.objective, *(constraint.slack for constraint in model.constraints)]
    if names := _atom_names(polynomials):
        yield say(
            "Outside the terms, each atom (#) becomes a variable that its conic graph bounds. "
            "This is exact, as the problem is convex and so gains nothing from a loose bound.",
            ", ".join(names),
        )
    caveats = list(dict.fromkeys(model.caveats))
    for caveat in filter(None, abridged(caveats)):
        if len(caveat) > _LONGEST_CAVEAT:
            caveat = f"{caveat[: _LONGEST_CAVEAT // 2]} ... {caveat[-_LONGEST_CAVEAT // 4 :]}"
        yield say("Caveat: #.", caveat.replace("`", "'"))
    if model.has_open_pieces:
        yield say(
            "This is the first of the programs that are solved. Its optimum is optimistic until "
            "the outcomes and pieces that are missing have been added."
        )
    elif caveats:
        yield say("The optimum of this program is only a safe bound on that of the problem.")
    else:
        yield say("This program has the same optimal value and decisions as the problem.")


def _method(model: Model) -> Iterator[Block]:
    try:
        method, ignores_support = planned(model)
    except DataError:
        return  # borrowed samples have changed, which stops a solve but not the derivation
    first = ", first without the support" if ignores_support else ""
    yield say("Method that solve() starts with: ##.", method, first)


def _atom_names(polynomials: Sequence[Polynomial]) -> list[str]:
    factors = (factor for polynomial in polynomials for factor in polynomial.descendants())
    return sorted({factor.atom.name for factor in factors if isinstance(factor, Application)})
