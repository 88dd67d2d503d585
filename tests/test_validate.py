"""Every way in reads its arguments alike."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from scipy.spatial.distance import cdist

import rms_ot
from rms_ot._validate import clean_problem, clean_weights, warn_if_transposed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(0)
X, Y = RNG.random((2, 20, 2))
A, B = RNG.dirichlet(np.ones(20), 2)

DOORS = {
    "solve": lambda x, y, a, b: rms_ot.solve(x, y, a, b).cost,
    "dist": lambda x, y, a, b: rms_ot.emd2(a, b, rms_ot.dist(x, y, lazy=True)),
    "emd2_lazy": lambda x, y, a, b: rms_ot.emd2_lazy(x, y, a, b)[0],
    "solve_sample": lambda x, y, a, b: rms_ot.solve_sample(x, y, a, b).value,
    "a metric of POT's": lambda x, y, a, b: rms_ot.solve_sample(x, y, a, b, "chebyshev").value,
}
every_door = pytest.mark.parametrize("cost", DOORS.values(), ids=DOORS)


def regularised(x, y, a, b):
    return rms_ot.solve_sample(x, y, a, b, reg=1.0).value


def split(x, y, a, b):
    return rms_ot.solve_sample(x, y, a, b, debias="split").value


with_pots_too = pytest.mark.parametrize("cost", [*DOORS.values(), regularised, split])


def hidden(values):
    mask = np.zeros(values.shape, bool)
    mask[3] = True
    return np.ma.array(values, mask=mask)


@with_pots_too
@pytest.mark.parametrize("place", range(4))
def test_masked_entries_are_refused(cost, place):
    arguments = [X, Y, A, B]
    arguments[place] = np.ma.array(arguments[place])
    assert cost(*arguments) == cost(X, Y, A, B)
    arguments[place] = hidden(arguments[place].data)
    with pytest.raises(ValueError, match="masked"):
        cost(*arguments)


@pytest.mark.parametrize(
    "call",
    [
        lambda: rms_ot.emd(A, B, hidden(cdist(X, Y))),
        lambda: rms_ot.emd2(A, hidden(np.stack([A, B], axis=1)), cdist(X, Y)),
        lambda: rms_ot.emd2(hidden(A), B, scipy.sparse.coo_array(cdist(X, Y))),
        lambda: rms_ot.dist(hidden(X), Y, "cosine"),
        lambda: rms_ot.solve(list(hidden(X)), Y),
        lambda: rms_ot.solve(X, Y, list(hidden(A))),
    ],
)
def test_masks_in_other_places(call):
    with pytest.raises(ValueError, match="masked"):
        call()


@with_pots_too
@pytest.mark.parametrize("dtype", ["float64", "Float64", object])
def test_pandas(cost, dtype):
    labels = [f"row {k}" for k in range(20)]
    frames = [pd.DataFrame(points, labels, ["u", "v"], dtype) for points in (X, Y)]
    series = [pd.Series(weights, labels, dtype) for weights in (A, B)]
    assert cost(*frames, *series) == pytest.approx(cost(X, Y, A, B), rel=1e-12)


@every_door
def test_pandas_series_as_points_and_missing_values(cost):
    x, y = pd.Series(X[:, 0], name="u"), pd.Series(Y[:, 0], name="v")
    assert cost(x, y, A, B) == cost(X[:, :1], Y[:, :1], A, B)
    with pytest.raises(ValueError, match=r"NaN|real numbers"):
        cost(x.astype("Float64").where(x > 0.5), y, A, B)


def test_a_data_frame_as_matrix_or_targets():
    matrix = pd.DataFrame(cdist(X, Y))
    expected = [rms_ot.emd2(A, b, matrix.to_numpy()) for b in (A, B)]
    assert rms_ot.emd2(pd.Series(A), pd.DataFrame({"a": A, "b": B}), matrix) == expected
    with pytest.warns(UserWarning, match="b and M have the same labels"):
        rms_ot.emd2(A, pd.Series(B)[::-1], matrix)


@with_pots_too
def test_columns_in_another_order_warn(cost):
    x, y = pd.DataFrame(X, columns=["u", "v"]), pd.DataFrame(Y, columns=["v", "u"])
    with pytest.warns(UserWarning, match="same columns in different orders") as caught:
        assert cost(x, y, A, B) == pytest.approx(cost(X, Y, A, B), rel=1e-12)
    assert [warning.filename for warning in caught] == [__file__]
    cost(x, y[x.columns], A, B)


@with_pots_too
@pytest.mark.parametrize("columns", [["v", "z"], ["V", "U"]])
def test_a_column_that_meets_another_name_warns(cost, columns):
    x, y = pd.DataFrame(X, columns=["u", "v"]), pd.DataFrame(Y, columns=columns)
    with pytest.warns(UserWarning, match=r"columns u, v and .* paired by position.*to_numpy"):
        value = cost(x, y, A, B)
    assert value == cost(x, y.to_numpy(), A, B)


@pytest.mark.parametrize(
    ("first", "second"), [("uv", "st"), ("uv", "uz"), ("uv", "UV"), ([0, 1], [1, 2]), ("aA", "aA")]
)
def test_names_that_do_not_contradict_their_places(first, second):
    x, y = pd.DataFrame(X, columns=list(first)), pd.DataFrame(Y, columns=list(second))
    assert rms_ot.solve(x, y).cost == rms_ot.solve(X, Y).cost


@pytest.mark.parametrize("name", ["solve", "emd2_lazy", "solve_sample"])
def test_weights_labelled_in_another_order_warn(name):
    x, a = pd.DataFrame(X)[::-1], pd.Series(A)
    with pytest.warns(UserWarning, match=r"same labels in different orders.*reindex a"):
        DOORS[name](x, Y, a, B)
    assert DOORS[name](x, Y, a.reindex(x.index), B) == pytest.approx(DOORS[name](X, Y, A, B))


@every_door
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_input_that_looks_transposed_warns(cost, rows):
    x, y = RNG.random((2, rows, 1000))
    with pytest.warns(UserWarning, match="look transposed") as caught:
        value = cost(x, y, None, None)
    assert [warning.filename for warning in caught] == [__file__]
    assert value == cost(x, y, np.full(rows, 1 / rows), None)


def advised(message, **names):
    """The arguments that a message says to pass."""
    code = re.search(r"(?:[Pp]ass|a point:) (.*?)(, or|$)", str(message))[1]
    return [eval(part, {"np": np, **names}) for part in code.split(" and ")]


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist, pd.DataFrame, torch.tensor])
@pytest.mark.parametrize(
    ("call", "names"),
    [
        (rms_ot.wasserstein, ("x", "y")),
        (lambda x, y: rms_ot.solve_sample(x, y).value, ("X_a", "X_b")),
        (lambda x, y: rms_ot.emd2_lazy(x, y)[0], ("X_a", "X_b")),
        (lambda x, y: rms_ot.emd2([], [], rms_ot.dist(x, y)), ("x1", "x2")),
        (lambda x, y: rms_ot.dist(x, y, "cosine").sum(), ("x1", "x2")),
    ],
)
def test_the_advice_for_transposed_clouds_works(call, names, convert):
    x, y, fewer = convert(X.T.copy()), convert(Y.T.copy()), convert(Y[:15].T.copy())
    with pytest.warns(UserWarning, match="look transposed") as caught:
        call(x, y)
    (warning,) = caught
    turned = advised(warning.message, **dict(zip(names, (x, y), strict=True)))
    assert float(call(*turned)) == pytest.approx(call(X, Y))
    with pytest.raises(ValueError, match="one row a point") as error:
        call(x, fewer)
    turned = advised(error.value, **dict(zip(names, (x, fewer), strict=True)))
    assert float(call(*turned)) == pytest.approx(call(X, Y[:15]))


@pytest.mark.parametrize("convert", [np.array, torch.tensor])
def test_the_advice_for_a_transposed_batch_works(convert):
    x, y = convert(RNG.random((4, 3, 50))), convert(RNG.random((3, 50)))
    with pytest.warns(UserWarning, match="look transposed") as caught:
        warn_if_transposed(x, y)
    turned = advised(caught[0].message, x=x, y=y)
    assert [tuple(points.shape) for points in turned] == [(4, 50, 3), (50, 3)]


@pytest.mark.parametrize("call", [rms_ot.dist, rms_ot.emd2_lazy, rms_ot.solve_sample])
def test_a_batch_is_not_told_to_transpose(call):
    with pytest.raises(ValueError, match="one cloud at a time"):
        call(*RNG.random((2, 4, 3, 50)))


@every_door
def test_a_single_number_is_no_weights(cost):
    with pytest.raises(ValueError, match="give one weight a point"):
        cost(X, Y, 0.05, B)


def test_the_advice_for_huge_integers_works():
    x, y = np.array([2**60, 2**60 + 1]), np.array([2**60 + 3, 2**60 + 4])
    with pytest.raises(ValueError, match="subtract an offset"):
        rms_ot.wasserstein(x, y)
    assert rms_ot.wasserstein(x - x.min(), y - x.min()) == 3


def test_other_signs_of_transposed_clouds():
    with pytest.raises(ValueError, match=r"one weight a point.*or pass x\.T and y\.T"):
        rms_ot.solve(X.T, Y.T, A, B)
    with pytest.warns(UserWarning, match="look transposed"):
        regularised(X.T, Y.T, None, None)
    with pytest.warns(UserWarning, match=r"Pass x1\.T, or pass lazy=False"):
        rms_ot.dist(X.T)
    assert rms_ot.dist(X.T, lazy=False).shape == (2, 2)


@every_door
@pytest.mark.parametrize("junk", [np.nan, -np.inf, 1e308, 9.97e36, np.ma.masked, pd.NA, "none"])
@pytest.mark.parametrize("size", [20, 1100])
def test_a_point_of_weight_zero_may_hold_anything(cost, junk, size):
    clouds, weights = RNG.random((2, size, 2)), RNG.dirichlet(np.ones(size), 2)
    kind = float if isinstance(junk, float) or junk is np.ma.masked else object
    if cost is DOORS["dist"] and not isinstance(junk, float):
        return  # dist is told no weights
    x, y = (np.ma.array(np.insert(points, 3, 0.5, axis=0), dtype=kind) for points in clouds)
    x[3, 0] = y[3] = junk
    a, b = np.insert(weights, 3, 0.0, axis=1)
    assert cost(x, y, a, b) == pytest.approx(cost(*clouds, *weights), rel=1e-9)
    if not (isinstance(junk, float) and np.isfinite(junk)):
        with pytest.raises(ValueError, match=r"row 3|masked|real numbers"):
            cost(x, y, np.roll(a, 1), b)


def test_massless_points_keep_feasible_potentials():
    x, y = np.r_[X, [[50, 0], [1e30, 0], [np.nan, 0]]], np.r_[Y, [[50, 1], [1e30, 0], [0, 0]]]
    copy, a, b = x.copy(), np.r_[A, 0, 0, 0], np.r_[B, 0, 0, 0]
    u, v = rms_ot.solve(x, y, a, b).potentials
    assert not (u[:, None] + v > cdist(x, y, "sqeuclidean") + 1e-9).any()
    assert np.isfinite(u).all() and max(u[20], v[20]) > 2000
    assert np.array_equal(x, copy, equal_nan=True)
    assert rms_ot.wasserstein([[0, 0], [-(2**63), 0]], [[3, 4]], [1, 0], [1]) == 5


@pytest.mark.parametrize("size", [5, 1100])
@pytest.mark.parametrize("junk", [np.nan, -np.inf])
def test_the_costs_of_a_massless_point_may_be_anything(junk, size):
    matrix, weights = RNG.random((size, size)), RNG.dirichlet(np.ones(size), 2)
    padded = np.pad(matrix, (1, 0), constant_values=junk)
    cost, log = rms_ot.emd2(*np.insert(weights, 0, 0.0, axis=1), padded, log=True)
    assert cost == pytest.approx(rms_ot.emd2(*weights, matrix), rel=1e-9)
    assert np.isfinite(log["u"]).all() and np.isfinite(log["v"]).all()


def test_unbalanced_weights_are_left_as_given():
    problem = clean_problem(X, Y[:5], 3 * A, None, 0.0, balanced=False)
    assert np.array_equal(problem.a, 3 * A) and np.array_equal(problem.b, np.full(5, 0.2))
    assert not clean_problem(X, Y, np.ones(20), None, 0.0, balanced=False).is_assignment
    with pytest.raises(ValueError, match="negative weight"):
        clean_problem(X, Y, -A, B, 0.0, balanced=False)
    with pytest.raises(ValueError, match='mass="all"'):
        rms_ot.solve(X, Y, 3 * A, B)
    assert rms_ot.solve(X, Y, 3 * A, B, mass="all").moved == pytest.approx(1)
    with pytest.raises(ValueError, match=r"to the other$"):
        rms_ot.emd2_lazy(X, Y, 3 * A, B)


@every_door
@pytest.mark.parametrize(("n", "m", "d"), [(8, 8, 784), (4, 4, 64), (2, 50, 10), (2, 2, 3)])
def test_plausible_shapes_do_not_warn(cost, n, m, d):
    assert cost(RNG.random((n, d)), RNG.random((m, d)), None, None) > 0


def test_transposed_clouds_of_different_sizes():
    with pytest.raises(ValueError, match="transpose both"):
        rms_ot.solve(X.T, Y[:15].T)


def test_the_size_limit_counts_coordinates(monkeypatch):
    monkeypatch.setattr("rms_ot.runtime.limits.memory_size", lambda: 1e9)
    wide = np.broadcast_to(0.0, (100_000, 784))
    with pytest.raises(MemoryError, match="200,000 points"):
        rms_ot.solve(wide, wide)


@pytest.mark.parametrize("copy", [torch.clone, torch.Tensor.double, torch.Tensor.tolist])
def test_rounding_grows_with_the_count(copy):
    count = 512 * 512
    noise = torch.randn(count, generator=torch.Generator().manual_seed(0))
    # Summed one by one, so that the total is as far off on every machine.
    heights = (3 * noise).exp().numpy()
    weights = torch.from_numpy(heights / heights.cumsum()[-1])
    assert abs(weights.double().sum() - 1) > 2e-5
    for a in (weights, (3 * noise).softmax(0)):
        a, b, _ = clean_weights(copy(a), None, count, 7)
        assert b.sum() == pytest.approx(a.sum(), rel=1e-14)
    with pytest.raises(ValueError, match="same sum"):
        clean_weights(copy(weights * 1.002), None, count, 7)


@every_door
@pytest.mark.parametrize(
    ("a", "b"),
    [
        (A, B * (1 + 1e-5)),
        (A.astype(np.float32), (B * 1.0001).astype(np.float32)),
        (np.full(20, 20_000), np.r_[20_001, np.full(19, 20_000)]),
        (np.full(20, 20_000.0), np.r_[20_001.0, np.full(19, 20_000.0)]),
    ],
)
def test_totals_that_really_differ(cost, a, b):
    with pytest.raises(ValueError, match="same sum"):
        cost(X, Y, a, b)


@every_door
@pytest.mark.parametrize(
    ("x", "message"),
    [(X + 0j, "real numbers"), (X.astype(str), "real numbers"), ([[1, 2], [3]], "rectangular")],
)
def test_what_is_not_numbers(cost, x, message):
    with pytest.raises(ValueError, match=message):
        cost(x, Y, None, None)
