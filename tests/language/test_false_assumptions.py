"""A flag such as `nonnegative=is_long_only` may be false."""

import pytest

import wdro_compile as wd


def reach(x):
    rows = [x >= -1.5, x <= 2.5]
    least, most = (
        wd.Problem(**{way: x.sum()}, subject_to=rows) for way in ("minimize", "maximize")
    )
    return least.solve().value, most.solve().value


@pytest.mark.parametrize("flag", ["integer", "binary", "nonnegative", "positive", "nonpositive"])
def test_array_assumes_nothing(flag):
    assert reach(wd.array("x", 2, **{flag: False})) == pytest.approx((-3, 5))


def test_vector_that_is_not_integer_is_continuous():
    assert reach(wd.vector("x", 2, integer=False)) == pytest.approx((-3, 5))


def test_vector_keeps_sympys_opposite_sign_and_warns():
    with pytest.warns(UserWarning, match="pass nonnegative=None"):
        assert reach(wd.vector("x", 2, nonnegative=False)) == pytest.approx((-3, 0))
    assert reach(wd.vector("x", 2, nonnegative=None)) == pytest.approx((-3, 5))
