"""The printed form of a result."""

from collections.abc import Mapping, Sequence

import numpy as np

from wdro_compile.arrays import Floats

MOST_ROWS = 60


def table(facts: Sequence[tuple[str, str]], decisions: Mapping[str, float | Floats]) -> str:
    """Facts under their headings, then the decisions in a column."""
    lines = [f"{heading:<10} {text}".rstrip() for heading, text in facts]
    if decisions:
        shown = list(decisions.items())[:MOST_ROWS]
        width = max(len(name) for name, _ in shown)
        lines += ["decisions", *(f"  {name:<{width}}  {_shown(value)}" for name, value in shown)]
    if len(decisions) > MOST_ROWS:
        lines.append(f"  ... and {len(decisions) - MOST_ROWS} more")
    return "\n".join(lines)


def _shown(value: float | Floats) -> str:
    if np.size(value) == 1:
        return f"{np.sum(value): .6g}"
    return f" from {np.min(value):.6g} to {np.max(value):.6g}, in sum {np.sum(value):.6g}"


def listed(heading: str, texts: Sequence[str], most: int = 20) -> list[tuple[str, str]]:
    """Several texts under one heading."""
    shown = [*texts[:most], *([f"... and {len(texts) - most} more"] if len(texts) > most else [])]
    return [("" if at else heading, text) for at, text in enumerate(shown)]
