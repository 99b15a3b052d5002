"""Every snippet of the manual runs, and prints the text block that follows it."""

import contextlib
import dataclasses
import io
import re
from pathlib import Path

import pytest

import wdro_compile as wd

ROOT = Path(__file__).parents[1]
SNIPPET = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")


def snippets(page):
    """The code and the shown output of each, without those that only include a file."""
    found = SNIPPET.findall(page.read_text(encoding="utf-8"))
    return [(code, shown) for code, shown in found if not code.startswith("--8<--")]


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if snippets(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    for name, value in dataclasses.asdict(wd.limits).items():
        monkeypatch.setattr(wd.limits, name, value)  # restores what a snippet changes
    names = {"__name__": "__snippet__"}
    for code, shown in snippets(page):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(code, page.name, "exec"), names)
        printed = output.getvalue()
        if shown:
            assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
            numbers = [[float(n) for n in NUMBER.findall(text)] for text in (printed, shown)]
            assert numbers[0] == pytest.approx(numbers[1], rel=1e-3, abs=1e-7)


def test_the_reference_and_the_gallery_are_complete():
    reference, gallery = (
        (ROOT / "docs" / name).read_text() for name in ("reference.md", "examples.md")
    )
    assert [name for name in wd.__all__ if f"wdro_compile.{name}\n" not in reference] == []
    assert [path.name for path in ROOT.glob("examples/*.py") if path.name not in gallery] == []
