"""Keep the tests independent of one another."""

import pytest

from wdro_compile.language import ball


@pytest.fixture(autouse=True)
def _forget_other_balls():
    """A symbol that another test's ball holds may be a decision here, without a warning."""
    ball._in_use.clear()
