import numpy as np
from scipy import sparse

from wdro_compile.backends.dependent_columns import dependent_columns

random = np.random.default_rng(0)
FEATURES, EACH = random.normal(size=(80, 3)), sparse.eye_array(80)
# Two classes' scores, each less a column of the sample's own.
SCORES = sparse.block_array([[FEATURES, None, -EACH], [None, FEATURES, -EACH]])


def test_one_class_can_be_held_at_zero():
    total = FEATURES.sum(axis=0)
    found = dependent_columns(SCORES, np.r_[-total / 2, -total / 2, np.ones(80)])
    assert sorted(found % 3) == [0, 1, 2]


def test_not_if_that_changes_the_cost_or_meets_a_bound():
    assert not dependent_columns(SCORES, np.r_[np.zeros(6), np.ones(80)]).size
    bounded = sparse.vstack([SCORES, sparse.eye_array(3, 86)])
    assert not dependent_columns(bounded, np.zeros(86)).size
