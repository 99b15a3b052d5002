"""The printed form of a result."""

from collections.abc import Mapping, Sequence

_MOST_ROWS = 60


def table(facts: Sequence[tuple[str, str]], decisions: Mapping[str, float]) -> str:
    """Facts under their headings, then the decisions in a column."""
    lines = [f"{heading:<10} {text}".rstrip() for heading, text in facts]
    if decisions:
        shown = list(decisions.items())[:_MOST_ROWS]
        width = max(len(name) for name, _ in shown)
        lines += ["decisions", *(f"  {name:<{width}}  {value: .6g}" for name, value in shown)]
    if len(decisions) > _MOST_ROWS:
        lines.append(f"  ... and {len(decisions) - _MOST_ROWS} more")
    return "\n".join(lines)


def listed(heading: str, texts: Sequence[str], most: int = 20) -> list[tuple[str, str]]:
    """Several texts under one heading."""
    shown = [*texts[:most], *([f"... and {len(texts) - most} more"] if len(texts) > most else [])]
    return [("" if at else heading, text) for at, text in enumerate(shown)]
