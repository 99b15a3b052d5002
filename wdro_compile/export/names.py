"""Names of rows and columns that every LP and MPS reader takes as they are."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wdro_compile.conic.program import Entries, Label, Span

OBJECTIVE = "objective"

# What reads as the start of a number, or of its exponent.
_NUMERIC = re.compile(r"(inf|nan|[\d_.]|e[\d_e]).*|e?", re.IGNORECASE)
# CBC allows 100 characters, for a stem, an index, a sample's number and a mark of repetition.
_LONGEST_PART = 38
_UNSAFE = re.compile(r"[^A-Za-z0-9_]")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")


@dataclass(frozen=True)
class Names:
    """A unique name for each member of some spans, and a line on each name that was changed."""

    names: list[str]
    changes: list[str]


def portable_names(spans: Sequence[Span], keywords: re.Pattern[str]) -> Names:
    """Names such as ``x(AAPL)``, ``output(coal,3)`` and ``term0.epigraph(17,1)``.

    Args:
        keywords: What a reader might take for one. Such a name gets a trailing underscore.
    """
    names: list[str] = []
    originals: dict[int, str] = {}
    for span in spans:
        stem, index, faithful = _spell(span.label)
        if span.samples is None and not index and keywords.fullmatch(stem):
            stem, faithful = f"{stem}_", False
        heads, changed = _heads(span.samples)
        if changed or not faithful:
            own = _originals(span)
            changed = changed if faithful else range(span.size)
            originals.update((len(names) + at, own[at]) for at in changed)
        if span.samples is None:
            names.append(f"{stem}({index})" if index else stem)
        else:
            tail = f",{index})" if index else ")"
            names += [f"{stem}({head}{tail}" for head in heads]
    if len(set(names)) < len(names):
        every_original = [original for span in spans for original in _originals(span)]
        seen: Counter[str] = Counter()
        # A name that needed no change has the first claim to its spelling.
        for position in sorted(range(len(names)), key=originals.__contains__):
            name = names[position]
            seen[name] += 1
            if seen[name] > 1:
                names[position] = f"{name}#{seen[name]}"
                originals[position] = every_original[position]
    return Names(names, [f"{names[at]} is {originals[at]}" for at in sorted(originals)])


def _heads(run: Sequence[int] | Entries | None) -> tuple[Sequence[object], Sequence[int]]:
    """How the index of each member of a run begins, and the members whose labels that changes."""
    if not isinstance(run, Entries):
        return run or (), ()
    indices, members = run.indices()
    spelled = [[_spelled_label(label) for label in index] for index in indices]
    texts = [",".join([text for text, _ in index]) for index in spelled]
    is_changed = [
        len(text) > _LONGEST_PART or not all(plain for _, plain in index)
        for text, index in zip(texts, spelled, strict=True)
    ]
    heads = [texts[at][:_LONGEST_PART] for at in members]
    if run.samples is not None:
        heads = [f"{head},{i}" for head, i in zip(heads, run.samples.tolist(), strict=True)]
    return heads, np.flatnonzero(np.array(is_changed, bool)[members]).tolist()


def _spelled_label(label: Hashable) -> tuple[str, bool]:
    if type(label) is int and label >= 0:
        return str(label), True
    return _spelled_texts(*map(_text, _flattened([label])))


@lru_cache(maxsize=10_000)
def _spelled_texts(*texts: str) -> tuple[str, bool]:
    return ",".join(map(_ascii, texts)), all(text and not _UNSAFE.search(text) for text in texts)


def _spell(label: Label) -> tuple[str, str, bool]:
    """The stem and the index of a name, and whether both are as the label has them."""
    words = [label.block, label.name] if label.block else [label.name]
    entries = [_text(entry) for entry in _flattened(label.index)]
    stem = ".".join(map(_ascii, words))
    if _NUMERIC.fullmatch(stem):
        stem = f"v_{stem}"
    stem, index = stem[:_LONGEST_PART], ",".join(map(_ascii, entries))[:_LONGEST_PART]
    plain = not any(_UNSAFE.search(text) or not text for text in (*words, *entries))
    return stem, index, plain and stem == ".".join(words) and index == ",".join(entries)


def _flattened(entries: Iterable[Hashable]) -> Iterator[Hashable]:
    for entry in entries:
        if isinstance(entry, tuple):
            yield from _flattened(entry)
        else:
            yield entry


def _text(entry: Hashable) -> str:
    """An index entry as text that is the same in every run."""
    if isinstance(entry, frozenset):
        return f"{{{', '.join(sorted(map(_text, entry)))}}}"
    return entry if isinstance(entry, str) else _ADDRESS.sub("", str(entry))


def _ascii(text: str) -> str:
    """The text without accents, with Greek letters spelled out and underscores for the rest."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(_latin(letter) for letter in letters if not unicodedata.combining(letter))
    return _UNSAFE.sub("_", text)


def _latin(letter: str) -> str:
    greek = _GREEK.fullmatch(unicodedata.name(letter, ""))
    if greek is None:
        return letter
    spelled = greek[2].lower().replace("lamda", "lambda")
    return spelled if greek[1] == "SMALL" else spelled.title()


def _originals(span: Span) -> list[str]:
    """What the members are really called. `repr` leaves no line break or control character."""
    label = span.label
    stem = repr(f"{label.block}.{label.name}" if label.block else label.name)
    heads: list[list[str]] = [[]]
    if isinstance(run := span.samples, Entries):
        labels, members = run.indices()
        quoted = [_quoted(index) for index in labels]
        heads = [quoted[at] for at in members]
        if run.samples is not None:
            heads = [[*head, str(i)] for head, i in zip(heads, run.samples.tolist(), strict=True)]
    elif run is not None:
        heads = [[str(i)] for i in run]
    tail = _quoted(label.index)
    return [f"{stem}[{', '.join(head + tail)}]" if head or tail else stem for head in heads]


def _quoted(index: Iterable[Hashable]) -> list[str]:
    return [
        str(entry) if isinstance(entry, int | np.integer) else repr(str(_text(entry)))
        for entry in _flattened(index)
    ]
