"""Shared forms and added copies give the program that tiling would have given."""

import numpy as np
import pytest
from scipy import sparse

from tests.oracles import near
from wdro_compile.backends import certified
from wdro_compile.conic.common_forms import with_common_coefficients, with_common_forms
from wdro_compile.conic.cones import SECOND_ORDER
from wdro_compile.conic.growing import GrowingProgram
from wdro_compile.conic.template import Builder, Site
from wdro_compile.conic.tile import Scope, tile

TABLE = np.random.default_rng(0).normal(size=(20, 40))


def regression(form):
    """The mean of three pieces in a form. The form of the last differs in one coefficient."""
    site = Site(Builder())
    x = [site.variable(lower=-0.1, upper=0.1) for _ in TABLE]
    data, loss = [site.builder.datum(0, j) for j in range(len(x))], site.within(0).variable()
    fit = form(x, data)
    for piece in (fit + 1, -0.3 * fit, 2 * fit + 0.01 * x[0].times(data[0])):
        site.nonnegative(loss - piece)
    return site.builder.finish(loss.mean())


def inner_product(x, data):
    return sum(v.times(datum) for v, datum in zip(x, data, strict=True))


def long_coefficient(x, data):
    return sum((j + 1) * v for j, v in enumerate(x)).times(data[0])


def tiled(template):
    scope = Scope(range(40), np.full(40, 1 / 40), lambda sources: TABLE[list(sources)])
    return tile(template, [scope]).program


@pytest.mark.parametrize(
    ("form", "edit"),
    [
        (inner_product, lambda template: with_common_forms(template, {0}, range(20))),
        (long_coefficient, lambda template: with_common_coefficients(template, {0: None})),
    ],
)
def test_a_shared_form_keeps_the_value_with_fewer_entries(form, edit):
    plain, shared = tiled(regression(form)), tiled(edit(regression(form)))
    assert shared.matrix.nnz < 0.8 * plain.matrix.nnz
    found, expected = certified.solve(shared), certified.solve(plain)
    assert found.objective == near(expected.objective)
    assert (plain.matrix @ found.values[: len(plain.cost)] + plain.constant >= -1e-9).all()


def test_forms_that_do_not_pay_are_left_alone():
    template = regression(inner_product)
    assert with_common_coefficients(template, {0: None}).columns == template.columns
    assert with_common_forms(template, {0}, range(3)).columns == template.columns


def test_copies_keep_their_cones_and_share_the_other_columns():
    """The least circle around some points, each of which has a copy of the rows."""
    site = Site(Builder())
    radius, x, y, dx, dy = (site.variable() for _ in range(5))
    site.cone(SECOND_ORDER, [radius, x - dx, y - dy])
    grown = GrowingProgram(tile(site.builder.finish(radius)).program)
    columns, rows = grown.add_copies(np.arange(3), np.array([3, 4]), 3)
    points = np.array([[1.0, 1], [7, 1], [1, 9]])
    fixing = sparse.coo_array((np.ones(6), (np.arange(6), columns.ravel())))
    grown.add_rows(fixing, -points.ravel(), 1, equality=True)
    assert certified.solve(grown.program).values[:3] == pytest.approx([5, 4, 5], abs=1e-3)
    like_rows, like_columns = grown.likes
    assert like_rows[rows].tolist() == [[0, 1, 2]] * 3
    assert like_columns[columns].tolist() == [[3, 4]] * 3
