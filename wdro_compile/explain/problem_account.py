"""The problem and its terms, as they were read."""

from collections.abc import Iterator

from wdro_compile.analysis.model import Model
from wdro_compile.explain.abridge import abridged
from wdro_compile.explain.document import Block, Display, counted, say, show
from wdro_compile.explain.markup import formula
from wdro_compile.explain.program_listing import MOST_TERMS
from wdro_compile.explain.setting import Setting
from wdro_compile.language.terms import MaxRisk, Probability, Term

_MOST_CONSTRAINTS = 10


def statement(model: Model, setting: Setting) -> Iterator[Block]:
    notation = setting.notation
    lines = [("maximise" if model.maximize else "minimise", notation.polynomial(model.objective))]
    for at, constraint in enumerate(abridged(model.constraints, _MOST_CONSTRAINTS)):
        line = formula(r"\vdots") if constraint is None else notation.condition(constraint)
        lines.append(("" if at else "subject to", line))
    yield Display(lines)
    yield say(
        "It has #, # and #. Numbers are rounded to six digits, and dots mark what is left out.",
        counted(len(model.decisions), "decision"),
        counted(len(model.constraints), "constraint"),
        counted(len(setting.terms), "worst-case term"),
    )
    if len(setting.terms) > MOST_TERMS:
        yield say("Only the first terms and the last are derived below.")
    if setting.terms:
        yield say(
            "Theorems, corollaries and programs are numbered as in Mohajerin Esfahani and Kuhn, "
            "Data-driven distributionally robust optimization using the Wasserstein metric."
        )


def definition(term: Term, model: Model, setting: Setting) -> Block:
    notation = setting.notation
    measure = notation.letter("Q")
    if isinstance(term, Probability):
        functional, body = measure, notation.expression(term.body)
    else:
        functional = formula(r"\mathbb{E}^{#}", measure)
        body = notation.polynomial(term.sense * model.reductions[term].loss)
    if isinstance(term, MaxRisk):
        tail = formula(r"\mathrm{CVaR}_{#}^{#}", term.alpha, measure)
        both = formula(r"(# + #\,#)", functional, term.tail_weight, tail)
        functional = both if term.mean_weight else tail
    operator = r"\sup" if term.sense > 0 else r"\inf"
    name, ball = setting.terms[term], setting.letter("B", term)
    return show(formula(rf"# = {operator}_{{# \in #}} #[#]", name, measure, ball, functional, body))
