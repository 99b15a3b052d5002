"""A numpy or pandas spelling gives on symbols what it gives on numbers, or warns, or raises."""

import pickle

import numpy as np
import pytest
import sympy as sp

import wdro_compile as wd
from tests.language.spellings import agree, at, listed, on_numbers, on_symbols, random_point
from wdro_compile.language.expressions import relations

pytestmark = pytest.mark.filterwarnings("error")

POINTS = [random_point(seed) for seed in range(3)]

AS_ON_NUMBERS = """
    x + c; c + x; x - c; c - x; x * c; c * x; x / c; c / x; x**2; 2**x; x**c; -x; +x; abs(x - 1)
    x * y; x / y
    t * x; x * t; t - x; t / x; x - x.mean(); np.float64(2) * x; np.array(2.0) * x; x + [1, 2, 3]
    (1, 2, 3) * x; x + range(3); mask * x; x * np.ma.array(c); np.ma.array(c) * x
    (c[None, :] * x).sum(axis=0); (c[None, :] * x).sum(axis=1); x[:, None] * c; x[:, None] - x
    x[None, :] - c[:, None]; x.reshape(-1, 1) * Q; x[:1] + y
    np.add(c, x); np.subtract(c, x); np.multiply(c, x); np.divide(x, c); np.negative(x)
    np.power(x, 3); np.square(x); np.reciprocal(x)
    c * np.abs(x - 1); c * np.sqrt(x); c * np.exp(x); c * np.log(x); np.log1p(x); np.expm1(x)
    np.log2(x); np.log10(x); np.exp2(x); np.cosh(x); np.hypot(x, c); np.logaddexp(0, x); np.fabs(x)
    np.maximum(x, 1); np.maximum(c, x); np.minimum(x, y); np.fmax(x, t); np.clip(x, 1, 1.5)
    np.clip(x, None, c); x.clip(min=1); np.where(mask, x, 0); np.where(mask, c, y)
    np.add.reduce(x); np.add.accumulate(x); np.maximum.accumulate(x); np.subtract.outer(x, c)
    np.multiply.outer(c, x); np.maximum.reduce(m)
    np.sum(x); np.sum(x, axis=0); np.sum(x, keepdims=True); np.sum(x, dtype=object); sum(x)
    x.sum(); x.sum(0); np.mean(x); x.mean(); np.prod(x); np.max(x); x.max(); x.min(); np.amin(x)
    np.average(x, weights=[1, 2, 3]); np.var(x); np.std(x); np.nansum(x); np.trapezoid(x)
    np.cumsum(x); x.cumsum(); np.cumprod(x); np.diff(x); np.diff(z, 2); np.diff(x, prepend=t)
    np.diff(x, prepend=0); np.ediff1d(x); np.diff(x[:1]); np.convolve(z, [1, 2], "valid")
    np.polyval(x, 2); np.polyval(c, x)
    np.linalg.norm(x); np.linalg.norm(x - 1, 1); np.linalg.norm(x - 1, np.inf)
    np.linalg.norm(x, ord=3); np.linalg.norm(m); np.linalg.norm(m, axis=1)
    np.linalg.norm(A @ x - 1); np.linalg.vector_norm(x); np.linalg.multi_dot([A, Q, x])
    c @ x; x @ c; x @ y; A @ x; x @ A.T; x @ Q @ x; x.T @ Q @ y; x.T @ y; x.T @ c; c @ x.T; A @ x.T
    x.dot(c); x.dot(y); x.dot(A.T); np.dot(c, x); np.dot(x, y); np.dot(x.T, y); np.dot(A, x)
    np.dot(x, A.T); np.dot(2, x); np.matmul(A, x); np.inner(c, x); np.inner(A, x); np.vdot(c, x)
    A.tolist() @ x; mask @ x
    np.outer(x, c); np.outer(c, x)[1]; np.outer(x, y).sum(axis=0); np.kron(c, x); np.cross(c, x)
    np.tensordot(A, x, 1); np.einsum("i,i", c, x); np.einsum("ij,j->i", A, x)
    np.einsum("i,ij,j", x, Q, y); np.einsum("ij,ij->j", A, m); np.diag(x); np.diag(x) @ c
    np.diag(c) @ x; np.trace(np.outer(x, c)); np.diag(np.outer(x, y)); np.tril(np.outer(x, y))
    np.concatenate([x, y]); np.concatenate([[t], x[:-1]]); np.concatenate((x, c)); np.append(x, t)
    np.insert(x, 1, 0); np.delete(x, 1); np.stack([x, y]); np.stack([x, c], axis=1)
    np.column_stack([x, y]); np.hstack([x, z]); np.hstack([t, x]); np.vstack([m, x])
    np.vstack([x, c]); np.hstack([m, m]); np.block([x, y]); np.r_[x, y]; np.r_[0, x]; np.c_[x, y]
    np.split(z, 2); np.tile(x, 2); np.tile(x, (2, 1)); np.repeat(x, 2); np.pad(x, 1)
    np.broadcast_to(x, (2, 3))
    np.roll(x, 1); np.flip(x); np.take(x, [2, 0]); np.compress(mask, x); np.ravel(m)
    np.ravel(m, "F"); np.ravel(m, order="F"); c * np.ravel(x); c * np.squeeze(x); c * x.flatten()
    c * np.copy(x); c * np.atleast_1d(x); np.atleast_2d(x) * c; np.expand_dims(x, 1) * c
    np.transpose(x) * c; np.real(x); np.zeros_like(x) + c; np.ones_like(x) @ x; np.size(x); x.size
    len(x)
    np.array(list(x)) * c; np.vectorize(abs)(x) * c; np.array(m); np.apply_along_axis(np.sum, 1, m)
    x[0]; x[-1]; x[1:]; x[::-1]; x[[2, 0]]; x[np.array([0, 0, 1])]; x[mask]; x[list(mask)]
    x[~mask].sum(); x[c > 9].sum(); x[range(2)]; x[np.where(mask)]; x[np.argsort(c)]; x[...]
    x[1:] - x[:-1]; x - x[::-1]; z[np.array([[0, 1], [4, 2]])]; x[np.int64(1)]
    m + A; A * m; m * A; m * c; m - x; m * m; m**2; m / m.sum(); m.T; m.T @ A; m @ c; m @ x; m @ Q
    A.T @ m; [1, 2] @ m; m.dot(c); np.multiply(m, m); np.abs(m - 1) * A; np.maximum(m, c); m @ m.T
    m.sum(); m.sum(axis=0); m.sum(axis=1); m.sum(1); m.sum(axis=-1); m.sum(axis=(0, 1))
    m - m.mean(axis=1, keepdims=True); np.sum(m, axis=0) * c; m.max(axis=0); np.cumsum(m, axis=1)
    m.cumsum(); np.diff(m, axis=0); np.diff(m); np.roll(m, 1, axis=1); m.T.sum(axis=0)
    m[1, 2]; m[0, :] * c; m[:, 1] * [1, 2]; m[:, 1:] - m[:, :-1]; m[:1, :].sum(axis=0)
    m[:, [2, 0]]; m[:, mask]; m[A > 0]; m[np.array([0, 1]), np.array([2, 0])]
    m[np.ix_([0, 1], [2, 0])]; m[0, :].sum(axis=0); m[0, :] @ x; m[:, 0] @ A; m[0, :] - x
    m[0, :][1:] * 2; m[0, :] @ m[1, :]
    z.reshape(3, 2); z.reshape((2, 3))[1]; z.reshape(-1, 2).sum(axis=1); z.reshape(2, 3, order="F")
    np.reshape(z, (3, 2)); z.reshape(1, 2, 3).sum(axis=2); m.reshape(-1); m.ravel(); m.T.flatten()
    m.flatten("F"); x.reshape(1, 3).sum(axis=0); x.reshape(3, 1).sum(axis=1); sum(z.reshape(-1, 3))
    len(z.reshape(-1, 3)); z.reshape(-1, 3) ** 2; np.outer(x, y) * np.outer(y, x)
    np.outer(x, y) ** 2; np.outer(x, y).T[0]; x.T + y; x * A[:, :1]
    x <= 1; 1 >= x; x > y; c <= x; x <= t; t <= x; t >= x; np.float64(1) <= x; A @ x <= [1, 9]
    np.diff(x) <= 0; np.less_equal(x, 1); np.greater(c, x); m <= A; m >= c; m.sum(axis=1) <= [3, 4]
    x[:, None] <= y; np.abs(x - 1) <= 0.4; c == x; Q <= x
    csr_array(A) @ x; x @ csr_array(A.T); csr_matrix(A) @ x; csr_matrix(A) * x; x * csr_matrix(A.T)
    csr_array(A).dot(x); csr_array(A) @ m.T; csr_array(A) + m; (csr_array(A) * x).sum(axis=1)
    csr_array(c) @ x
    w + s; s - w; s * w; w / s; w * v; w - v; (w + v) - v; w * v + v; (w - w.sum()) * s
    -(w - w.sum()) * s; abs(w - v.mean()) * s; s.mul(w); s.sub(w); s.rsub(w); np.multiply(s, w)
    np.maximum(w, s); np.minimum(s, w); np.maximum(w, v); np.exp(w - w.mean()) * s
    np.cumsum(w) * s; w.cumsum() - v; np.clip(w, s, None); w * c; (x + w) * s; h * pd.Series(c)
    x * s; x * pd.Series(c); s.to_numpy() * w; w * pd.Index([1, 2, 3]); w * s.astype("Float64")
    w @ s; s @ w; w @ v; w.dot(s); s.dot(w); w.T @ v; T @ w; T.dot(w); w @ T.T; w.dot(T.T)
    w @ C @ w; w @ (C @ v); w.T @ C @ v; (w @ T.T) * limit; limit - w @ T.T; (w @ T.T) @ limit
    limit @ (w @ T.T); (w @ T.T)["oil"]; (w @ pd.get_dummies(sector)) - limit
    (2 * (w @ T.T) + 1) / limit; (w @ T.T)[::-1] - limit; T @ w - limit; T @ x; T.to_numpy() @ w
    np.matmul(T, w)
    T * w; w * T; (T * w).sum(axis=1) - limit; (T - w).mean(axis=0) * s; (C * w).sum(axis=1) * s
    F.mul(w); F.sub(w, axis=1); F.T.mul(w, axis=0); F.mul(x, axis=0); F.assign(d=x)
    pd.Series(x, index=s.index); pd.DataFrame(m); pd.DataFrame({"x": x, "y": y})
    T.apply(lambda row: row @ w, axis=1); w.add(v); T.mean() @ w
    w["b"]; w[["c", "a"]]; w[["c", "a"]] - s[["a", "c"]]; w[s.index] - v; w[s > 1]
    w[sector == "oil"].sum(); w.loc[["b", "a"]]; w.loc[s > 1]; h.loc[[0, 1]]; w[1:] * s[["c", "b"]]
    w[mask] - s[["c", "a"]]; np.roll(w, 1) + v; np.roll(w, 1) - w; np.diff(w)
    np.concatenate([w, v]); np.outer(w, v)
    w <= s.sort_index(); w @ T.T <= limit.sort_index(); s.sort_index() >= w
    np.select([mask], [x]); x % 2; np.nan_to_num(x)
    A * x[None, :]; (Q * x[None, :]).sum(axis=1); np.vdot(m, m)
"""

REFUSED = """
    x * A; A * x; Q * x; (Q * x).sum(axis=1); np.ptp(x); np.median(x); np.gradient(x)
    np.linalg.norm(m, 2); np.linalg.norm(x, 0); np.linalg.solve(Q, x); np.vecdot(c, x); x[x > 1]
    m + A.T; m.sum(axis=2); x.sum(axis=1); c != x; T.mul(w); T.sub(w); C.mul(w, axis=0)
    T.T.assign(d=w); pd.Series(w); pd.Series(w, index=s.index); pd.DataFrame({"w": w, "s": s})
    pd.DataFrame({"w": w, "v": v}); s.where(mask, w); s.clip(upper=w); T.le(w); h[[0, 1]]
    np.average(w, weights=s); np.einsum("i,i", w, v); np.sort(x); np.argmax(x); np.argsort(x)
    np.sign(x); np.floor(x); np.round(x); np.sin(x); np.any(x); np.all(x); np.count_nonzero(x)
    np.nonzero(x); np.unique(x); np.where(x > 1, x, 0); np.where(x); np.isclose(x, 1); np.isnan(x)
    np.percentile(x, 50); np.interp(x, c, c); np.all(x <= 1); np.heaviside(x, 0)
    np.add(x, c, out=np.zeros(3)); np.sum(x, where=mask); np.cov(x); np.logical_and(x, y)
    np.trim_zeros(x); np.nanmax(x); np.max(x, initial=1)
    x + np.ones(2); x @ A; x <= {"a": 1}; x <= {1, 2, 3}; x * (t == 0); t < x; sp.Max(x, 0)
    w @ T.T <= {"oil": 1, "gaz": 2}; T.iloc[:, :2] @ w; w[s[["a"]] > 1]; x + [1, None, 2]
    F.T * w
"""

# Each beside the same on numbers, where numpy pairs by position or has no such spelling.
IN_OTHER_WORDS = {
    "np.dot(s, w)": "s @ w",
    "np.dot(T, w)": "T @ w",
    "np.where(s > 1, w, 0)": "w.where(s > 1, 0)",
    "w @ T.T - limit.to_dict()": "T @ w - limit",
    "w @ T.T <= (limit - 4).to_dict()": "T @ w <= (limit - 4).sort_index()",
    "w * pd.concat({'spot': s})": "w * s",
    "pd.concat({'spot': T}, axis=1) @ w": "T @ w",
    "h * pd.Series(c, ['1', '2', '0'])": "h * pd.Series(c, [1, 2, 0])",
    "x - {2: 6, 0: 4, 1: 5}": "x - [4, 5, 6]",
    "np.eye(3) @ w - s": "w - s",
    "w[1:] - w[:-1]": "np.diff(w)",
    "w - w[::-1]": "w.to_numpy() - w.to_numpy()[::-1]",
    "pd.Series(w.loc).groupby(sector).sum()": "w.groupby(sector).sum()",
    "(w @ T.T).expand().subs(t, 1).T.T - limit": "T @ w - limit",
    "wd.Max(m, c)": "np.maximum(m, c)",
    "wd.Max(pd.DataFrame([[t, 1]]))": "max(t, 1)",
    "x.norm(np.inf)": "max(x)",
    "sp.Matrix(A) @ x": "A @ x",
    "sp.Matrix(A) * x": "A @ x",
    "sp.Matrix(c) @ x": "c @ x",
    "sp.Matrix(c) @ x[:1]": "c * x[0]",
    "(T.T * w[:, None]).sum(axis=0)": "T @ w",
    "x * y[:1]": "x * y[0]",
    "(x.T @ y)[0, 0]": "x @ y",
    "x[1:, 0]": "x[1:]",
}

# Each beside the meaning that it keeps, and a part of the warning.
WITH_A_WARNING = [
    ("np.array(x) * c", "x[:, None] * c", "np.ravel"),
    ("A.dot(x)", "A @ x", "A @ x"),
    ("np.hstack([x, y])", "np.column_stack([x, y])", "np.concatenate"),
    ("np.vstack([x, y])", "np.concatenate([x, y])", "np.stack"),
    ("np.concatenate([x, y], axis=1)", "np.column_stack([x, y])", "np.column_stack"),
    ("np.stack([w, v])", "np.stack([w, v])", "two orders"),
    ("m * x", "m @ x", "np.multiply"),
    ("m[0, :] * x", "m[0] @ x", "np.multiply"),
    ("(m @ m.T) ** 2", "m @ m.T @ m @ m.T", "np.power"),
    ("x @ y.T", "np.outer(x, y)", "np.outer"),
    ("m.dot(A)", "np.vdot(m, A)", "np.vdot"),
    ("np.arange(6) @ m", "np.arange(6) @ z", "ravel"),
    ("sum(m)", "m.sum()", "axis=0"),
    ("m[1]", "z[1]", "for a row"),
    ("m[[0, 1], [2, 0]]", "m[np.ix_([0, 1], [2, 0])]", "np.ix_"),
    ("x * c[:, None]", "x * c", "not broadcast"),
    ("x.reshape(3, 1) - y.reshape(1, 3)", "x - y", "not broadcast"),
    ("m + np.arange(6)", "m + np.arange(6).reshape(2, 3)", "not broadcast"),
    ("w[::-1] - v", "w - v", "np.flip"),
    ("x - s + s.sort_index()", "x - s.to_numpy() + s.sort_index().to_numpy()", "by position"),
]


def check(found, code):
    for point in POINTS:
        expected = on_numbers(code, point)
        is_flattened = isinstance(found, sp.And) and np.ndim(expected) > 1
        assert agree(at(found, point), np.ravel(expected) if is_flattened else expected)


@pytest.mark.parametrize("code", listed(AS_ON_NUMBERS))
def test_as_on_numbers(code):
    check(on_symbols(code), code)


@pytest.mark.parametrize("code", IN_OTHER_WORDS)
def test_in_other_words(code):
    check(on_symbols(code), IN_OTHER_WORDS[code])


@pytest.mark.parametrize(("code", "meaning", "advice"), WITH_A_WARNING)
def test_with_a_warning(code, meaning, advice):
    with pytest.warns(UserWarning, match=advice) as caught:
        found = on_symbols(code)
    assert caught[0].filename == "<string>"
    check(found, meaning)


@pytest.mark.parametrize("code", listed(REFUSED))
def test_refused_with_a_remedy(code):
    with pytest.raises(wd.WdroError, match="try:"):
        on_symbols(code)


@pytest.mark.parametrize(
    ("code", "slack"),
    [
        ("sp.Eq(w @ T.T, limit.to_dict())", "T @ w - limit"),
        ("sp.Eq(x, {1: 5, 0: 4, 2: 6})", "x - [4, 5, 6]"),
        ("sp.Eq(w @ C.T, v)", "(C @ w - v)[C.index]"),
        ("sp.Eq(m.sum(axis=1), 1)", "m.sum(axis=1) - 1"),
    ],
)
def test_equations_pair_as_differences_do(code, slack):
    check([equation.lhs - equation.rhs for equation in relations(on_symbols(code), "")], slack)


def test_an_array_can_be_added_to_in_place():
    total = np.ones(3)
    total += on_symbols("x")
    check(total, "x + 1")


def test_a_method_of_a_series_points_to_what_works():
    with pytest.raises(AttributeError, match="get_dummies"):
        on_symbols("w.groupby(sector)")


def test_the_labels_of_a_product_survive_pickling():
    assert pickle.loads(pickle.dumps(on_symbols("w @ T.T"))).labels == ("gas", "oil")


def test_labels_that_look_like_a_shape():
    with pytest.warns(UserWarning, match=r'wd.vector\("k", 6\).reshape\(2, 3\)'):
        assert wd.vector("k", (2, 3)).labels == (2, 3)
    with pytest.raises(wd.ModelError, match="reshape"):
        wd.vector("k", (2, 2))
    assert wd.vector("k", [2, 3]).labels == (2, 3)


def test_a_transport_problem_written_with_axes():
    flow = wd.vector("flow", 4, nonnegative=True).reshape(2, 2)
    cost = np.sum(np.array([[1, 4], [3, 2]]) * flow)
    rules = [flow.sum(axis=1) <= [3, 9], flow.sum(axis=0) >= [5, 1]]
    result = wd.Problem(minimize=cost, subject_to=rules).solve()
    assert result[flow] == pytest.approx(np.array([[3, 0], [2, 1]]))
    assert wd.evaluate(cost, at={flow: result[flow]}).value == pytest.approx(11)
