"""Rewrite the table in atoms.md from the registry of atoms: python docs/atom_table.py."""

import re
from pathlib import Path

import sympy as sp

from wdro_compile.atoms.registry import rules

PAGE = Path(__file__).with_name("atoms.md")


def table():
    lines = ["| atom | shape | examples |", "|---|---|---|"]
    for rule in sorted(rules(), key=lambda rule: rule.name.lower()):
        examples = (f"`{sp.sstr(e.function, full_prec=False)}`" for e in rule.examples())
        lines.append(f"| {rule.name} | {rule.shape} | {', '.join(examples)} |")
    return "".join(f"{line}\n" for line in lines)


def current_page():
    """The page, with its first table as the registry has it."""
    return re.sub(r"(?m)(^\|.*\n)+", lambda _: table(), PAGE.read_text(encoding="utf-8"), count=1)


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
