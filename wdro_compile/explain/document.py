"""Headings, paragraphs and displayed lines, rendered as text, LaTeX or HTML."""

import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from wdro_compile.explain.markup import Math, formula, literal, printable

_COLUMNS = 100
_PRINTED_WIDTH = 72  # roughly the characters of mathematics that fit across an article's page
_BREAK_BEFORE = ("+", "-", "=", ":", r"\le", r"\ge", r"\in", r"\quad")
_UNBROKEN = re.compile(r"∀ i ≤ |∀ k'* ∈ |ᵀ |A'*[₀-₉]+ ")  # quantifiers and products
_MARKUP = re.compile(r"([^A-Za-z0-9 .,:;()'/=+-]+)")


@dataclass(frozen=True)
class Heading:
    title: str


@dataclass(frozen=True)
class Paragraph:
    parts: Sequence[str | Math]


@dataclass(frozen=True)
class Display:
    """Lines of mathematics, each after a label that may be empty."""

    lines: Sequence[tuple[str, Math]]


Block = Heading | Paragraph | Display


def say(template: str, *parts: str | Math) -> Paragraph:
    """Our own prose, with LaTeX between dollar signs and each # replaced by the next part."""
    waiting, found = list(parts), list[str | Math]()
    for at, run in enumerate(template.split("$")):
        if at % 2:
            taken = [waiting.pop(0) for _ in range(run.count("#"))]
            found.append(formula(run, *(p if isinstance(p, Math) else literal(p) for p in taken)))
        else:
            found += [waiting.pop(0) if p == "#" else p for p in re.split("(#)", run)]
    return Paragraph(found)


def show(*lines: Math) -> Display:
    return Display([("", line) for line in lines])


def program(maximize: bool, objective: Math, rows: Iterable[Math]) -> Display:
    subject = (("" if at else "subject to", row) for at, row in enumerate(rows))
    return Display([("maximise" if maximize else "minimise", objective), *subject])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(map(_text, blocks))


def as_latex(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_latex, blocks)).strip() + "\n"


def as_html(blocks: Sequence[Block]) -> str:
    return "\n".join(map(_html, blocks))


def _text(block: Block) -> str:
    if isinstance(block, Heading):
        return f"{block.title}\n{'-' * len(block.title)}"
    if isinstance(block, Paragraph):
        parts = (part.text if isinstance(part, Math) else printable(part) for part in block.parts)
        return _wrapped("".join(parts), "", "")
    width = max(len(label) for label, _ in block.lines) + 2
    later = " " * (width + 6)
    lines = (_wrapped(line.text, f"  {label:<{width}}", later) for label, line in block.lines)
    return "\n".join(lines)


def _wrapped(text: str, first: str, later: str) -> str:
    filled = textwrap.fill(
        _UNBROKEN.sub(lambda found: found[0].replace(" ", "\0"), text),
        _COLUMNS,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return filled.replace("\0", " ")


def _latex(block: Block) -> str:
    if isinstance(block, Heading):
        return f"\n\\subsection*{{{block.title}}}"
    if isinstance(block, Paragraph):
        return f"\n{_prose(block)}"
    return f"\\begin{{align*}}\n{_rows(block)}\n\\end{{align*}}"


def _html(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h4>{html.escape(block.title)}</h4>"
    if isinstance(block, Paragraph):
        return f"<p>{html.escape(_prose(block))}</p>"
    return rf"<div>\[\begin{{aligned}}{html.escape(_rows(block))}\end{{aligned}}\]</div>"


def _prose(paragraph: Paragraph) -> str:
    def escaped(text: str) -> str:
        return _MARKUP.sub(lambda found: rf"\({literal(found[0]).latex}\)", text)

    parts = (rf"\({p.latex}\)" if isinstance(p, Math) else escaped(p) for p in paragraph.parts)
    return "".join(parts)


def _rows(display: Display) -> str:
    rows = []
    for label, line in display.lines:
        first, *others = _broken(line.latex)
        rows.append(rf"\text{{{label}}} \quad & {first}" if label else f"& {first}")
        rows += [rf"& \qquad {{}} {other}" for other in others]
    return " \\\\\n".join(rows)


def _broken(latex: str) -> Iterator[str]:
    """A formula in rows that fit the page. Delimiters that grow cannot span rows."""
    if _width(latex) > _PRINTED_WIDTH:
        latex = re.sub(r"\\(left|right)(?![a-z])", "", latex)
    row = ""
    for phrase in _phrases(latex):
        if row and _width(row + phrase) > _PRINTED_WIDTH:
            yield row
            row = ""
        row += phrase
    yield row


def _phrases(latex: str) -> Iterator[str]:
    """The formula, cut after commas and before operators that stand outside every group."""
    depth, phrase = 0, ""
    for token in re.findall(r",\\ |\\[A-Za-z]+|\\.|.", latex):
        if not depth and token in _BREAK_BEFORE and phrase.endswith(" "):
            yield phrase
            phrase = ""
        phrase += token
        depth += (token in ("{", r"\begin")) - (token in ("}", r"\end"))
        if not depth and token == r",\ ":
            yield phrase
            phrase = ""
    yield phrase


def _width(latex: str) -> int:
    silent = r"\\(left|right|mathrm|text|hat|frac)(?![a-z])|[{}_^ ]"
    return len(re.sub(r"\\[A-Za-z]+|[+=-]", "xx", re.sub(silent, "", latex)))
