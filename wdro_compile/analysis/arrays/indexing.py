"""What the generic entries of a declaration stand for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from wdro_compile.analysis.arrays.forms import (
    Family,
    Form,
    ParameterValues,
    Premise,
    Quantities,
    is_decision,
)
from wdro_compile.analysis.arrays.generic import TermFamily
from wdro_compile.analysis.arrays.rewriting import Epigraph
from wdro_compile.arrays import Integers
from wdro_compile.errors import WdroError, reword
from wdro_compile.language.array.blocks import ArrayEntry, Block, Symbols
from wdro_compile.language.array.coefficients import Coefficients
from wdro_compile.language.array.conversion import to_sympy
from wdro_compile.language.terms import Term

_FORM = re.compile(r"\b_form\d+\b")  # as sympy prints a dummy
_MOST_SHOWN = 6  # terms of a form, in a message


@dataclass(frozen=True, eq=False)
class Indexing:
    """
    Attributes:
        families: Of each constraint of the declaration.
        terms: Those that stand for more than one entry.
    """

    quantities: Quantities
    forms: Mapping[sp.Symbol, Form]
    families: Sequence[Family]
    terms: Mapping[Term, TermFamily]
    premises: Sequence[Premise]

    @cached_property
    def decisions(self) -> dict[Block, Integers]:
        """For each block of decisions, the positions that some form holds."""
        held = [np.zeros(1, np.int64), *(form.terms.decisions for form in self.forms.values())]
        blocks, places, positions = self.quantities.located(
            np.bincount(np.concatenate(held)).nonzero()[0][1:]
        )
        return {
            blocks[at]: positions[places == at]
            for at in np.unique(places)
            if is_decision(blocks[at])
        }

    @cached_property
    def arrays(self) -> dict[Symbols, Integers]:
        """The decisions that the user declared as arrays."""
        own = (b for b in self.decisions if isinstance(b, Symbols) and not isinstance(b, Epigraph))
        return {block: self.decisions[block] for block in own}

    def holds(self, symbol: sp.Symbol) -> bool:
        """Whether some form takes an entry of an array for a decision."""
        is_entry = isinstance(symbol, ArrayEntry) and symbol.block in self.decisions
        return is_entry and symbol.position in self.decisions[symbol.block]

    def admits(self, parameters: ParameterValues) -> bool:
        """Whether the analysis still holds with these values."""
        vector = self.quantities.vector(parameters, {})
        return all(premise.holds(vector) for premise in self.premises)

    def spelled_out(self, text: str) -> str:
        """The text with the first entry of each form in the place of its symbol."""
        forms = {f"_{symbol.name}": form for symbol, form in self.forms.items()}
        return _FORM.sub(lambda m: self._first_entry(forms[m[0]]) if m[0] in forms else m[0], text)

    def _first_entry(self, form: Form) -> str:
        terms = form.terms.take(form.terms.entries == 0)
        shown = terms.take(slice(_MOST_SHOWN))
        starts = self.quantities.starts
        blocks = tuple(b.function if isinstance(b, Epigraph) else b for b in starts)
        factors = np.column_stack([shown.decisions, shown.parameters])
        (entry,) = to_sympy(Coefficients.collected(blocks, 1, shown.entries, factors, shown.values))
        text = sp.sstr(entry, full_prec=False) + " + ..." * (len(terms.values) > _MOST_SHOWN)
        return text if entry.is_Symbol else f"({text})"


@contextmanager
def naming_entries(indexing: Indexing | None) -> Iterator[None]:
    """Errors speak of the user's entries, and not of the forms that stand for them."""
    try:
        yield
    except WdroError as error:
        if indexing is not None:
            reword(error, indexing.spelled_out)
        raise
