"""Whatever is done to a lazy array and to the plain one, both end the same, or the lazy raises."""

import copy
import operator
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.special
import torch
from numpy.testing.overrides import (
    get_overridable_numpy_array_functions,
    get_overridable_numpy_ufuncs,
)
from scipy.optimize import linear_sum_assignment

import rms_ot
from tests.pot.support import COST, P, Q

X, Y = P[:5], Q[:5]
OTHER = np.random.default_rng(1).random((5, 5))
SPARSE_TYPES = [scipy.sparse.coo_array, scipy.sparse.csr_array, scipy.sparse.csr_matrix]
OPERANDS = {
    "int": lambda: 2,
    "float": lambda: -0.5,
    "zero": lambda: 0,
    "bool": lambda: True,
    "complex": lambda: 1j,
    "nan": lambda: np.nan,
    "scalar": lambda: np.float32(3),
    "0-d": lambda: np.array(3.0),
    "list": lambda: OTHER[0].tolist(),
    "array": OTHER.copy,
    "lazy": lambda: rms_ot.dist(Y, X),
    "masked": lambda: np.ma.masked_less(OTHER, 0.3),
    "matrix": lambda: OTHER.copy().view(np.matrix),
    "frame": lambda: pd.DataFrame(OTHER, copy=True),
    "series": lambda: pd.Series(OTHER[0], copy=True),
    "tensor": lambda: torch.tensor(OTHER),
    "none": lambda: None,
} | {kind.__name__: lambda kind=kind: kind(OTHER * (OTHER > 0.5)) for kind in SPARSE_TYPES}
OPERATORS = "add sub mul truediv floordiv mod pow matmul iadd imul itruediv ipow lt ge eq ne and_"


def comparable(value):
    """The kind and the contents of any result."""
    if isinstance(value, list | tuple):
        return [comparable(item) for item in value]
    kind = value.__class__.__name__
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        value = value.filled(-1)
    if hasattr(value, "__array__"):
        value = np.asarray(value)
        return [kind, str(value.dtype), value.shape, value.tolist()]
    return [kind, value if isinstance(value, int | float | str | bytes) else None]


def outcome(use, lazy):
    """The result, then the matrix and an older transpose; or None if the use raised."""
    matrix = rms_ot.dist(X, Y, lazy=lazy)
    transpose = matrix.T
    with warnings.catch_warnings(action="ignore"):
        try:
            result = use(matrix)
        except Exception:
            return None
        return repr(comparable([result, matrix, matrix.shape, str(matrix.dtype), transpose]))


def refused(uses):
    """The names of the uses that only the lazy matrix refuses. All others must agree."""
    names, compared = set(), 0
    for name, use in uses.items():
        if (plain := outcome(use, False)) is None:
            continue
        compared += 1
        if (lazy := outcome(use, True)) is None:
            names.add(name)
        else:
            assert lazy == plain, name
    assert compared > len(uses) / 20
    return names


@pytest.mark.parametrize("name", OPERATORS.split())
def test_operators(name):
    apply, uses = getattr(operator, name), {"itself": lambda m: getattr(operator, name)(m > 1, m)}
    for kind, make in OPERANDS.items():
        uses[kind, "right"] = lambda m, make=make: apply(m > 0 if name == "and_" else m, make())
        uses[kind, "left"] = lambda m, make=make: apply(make(), m)
    assert refused(uses) == set()


def calls(function):
    return {
        "m": lambda m: function(m),
        "m, 1": lambda m: function(m, 1),
        "m, m": lambda m: function(m, m.T),
        "other, m": lambda m: function(OTHER.copy(), m),
        "list": lambda m: function([m, m]),
        "out": lambda m: function(OTHER.copy(), out=m),
    }


def test_every_numpy_function():
    functions = get_overridable_numpy_array_functions() | get_overridable_numpy_ufuncs()
    skipped = ("save", "load", "genfromtxt", "from", "empty")  # files, and unset memory
    uses = {
        (module.__name__, function.__name__, form): use
        for function in functions
        for module in (np, np.linalg, np.fft)
        if vars(module).get(function.__name__) is function
        and not function.__name__.startswith(skipped)
        for form, use in calls(function).items()
    }
    assert refused(uses) == set()


def test_every_method_and_attribute():
    uses = {}
    for name in dir(np.ndarray):
        if name.startswith("_") or name in ("dump", "tofile", "resize"):
            continue
        if not callable(getattr(np.ndarray, name)):
            uses[name] = operator.attrgetter(name)
            continue
        for arguments in [(), (0,), (1, 0), (np.float32,), (OTHER,), ("F",), ([0, 2], 1)]:
            uses[name, repr(arguments)] = operator.methodcaller(name, *arguments)
    assert refused(uses) == set()


def assign(key, value):
    return lambda m: operator.setitem(m, key, value(m))


def edit_row(m):
    row = m[1]
    row[2] = 7
    m[1] = row[::-1]
    m[0] += 1
    m[2] = m[3]


def freeze_transpose(m):
    view = m.T
    view.setflags(write=False)
    return [view.flags.writeable, m.flags.writeable]


USES = {
    "set shape": lambda m: setattr(m, "shape", (25,)),
    "set shape of the array": lambda m: setattr(np.asarray(m), "shape", (1, 25)),
    "set dtype": lambda m: setattr(m, "dtype", np.int64),
    "set flat": lambda m: setattr(m, "flat", [1, 2]),
    "set real": lambda m: setattr(m, "real", 3),
    "set unknown": lambda m: setattr(m, "colour", 3),
    "write flat": lambda m: operator.setitem(m.flat, slice(None, None, 6), 0),
    "resize": lambda m: m.resize((1, 25), refcheck=False),
    "assign mask": assign(OTHER > 0.5, lambda m: 0),
    "assign transpose": assign(..., lambda m: m.T * 2),
    "edit row": edit_row,
    "freeze": freeze_transpose,
    "shuffle": lambda m: np.random.default_rng(0).shuffle(m),
    "shuffle columns": lambda m: np.random.default_rng(0).shuffle(m, axis=1),
    "shuffle transpose": lambda m: np.random.default_rng(0).shuffle(m.T),
    "legacy shuffle": lambda m: np.random.RandomState(0).shuffle(m),
    "python shuffle": lambda m: random.Random(0).shuffle(m),
    "permutation": lambda m: np.random.default_rng(0).permutation(m),
    "permuted": lambda m: np.random.default_rng(0).permuted(m, axis=1),
    "choice": lambda m: np.random.default_rng(0).choice(m, 2),
    "builtins": lambda m: [len(m), list(reversed(m)), abs(-m), +m, divmod(m, 2), 0.5 in m, f"{m}"],
    "truth": bool,
    "hash": hash,
    "number": float,
    "copies": lambda m: [copy.copy(m), copy.deepcopy(m.T), np.array(m), np.asanyarray(m)],
    "shares": lambda m: [np.shares_memory(m, m.T), np.shares_memory(m, m.copy())],
    "reduce at": lambda m: np.add.at(m, ([0, 0], [1, 1]), 1),
    "outer": lambda m: np.multiply.outer(m, 2),
    "where": lambda m: np.multiply(m, 2, out=m, where=OTHER > 0.5),
    "einsum": lambda m: np.einsum("ij,jk", m, m),
    "masked": lambda m: np.ma.masked_greater(m, 0.2).sum(0),
    "pandas": lambda m: pd.DataFrame(m).rank(),
    "to sparse": lambda m: [kind(m) for kind in SPARSE_TYPES],
    "sparse methods": lambda m: [
        getattr(kind(OTHER), name)(m) for kind in SPARSE_TYPES for name in ("multiply", "dot")
    ],
    "scipy": lambda m: [linear_sum_assignment(m), scipy.special.logsumexp(m, axis=0)],
    "dlpack": lambda m: torch.from_dlpack(m),
    "from_numpy": lambda m: torch.from_numpy(m),
    "buffer": lambda m: bytes(memoryview(m)),
}


def test_other_uses():
    shuffles = {name for name in USES if "shuffle" in name}
    assert refused(USES) == shuffles | {"from_numpy", "buffer"}


def test_a_refused_shuffle_changes_nothing():
    matrix = rms_ot.dist(X, Y)
    with warnings.catch_warnings(action="ignore"), pytest.raises(TypeError, match="asarray"):
        np.random.default_rng(0).shuffle(matrix)
    np.testing.assert_array_equal(matrix, plain := rms_ot.dist(X, Y, lazy=False))
    for each in (matrix := np.asarray(matrix), plain):
        np.random.default_rng(0).shuffle(each)
    np.testing.assert_array_equal(matrix, plain)


def test_the_cost_of_a_sparse_plan():
    assert (rms_ot.dist(P, Q) * rms_ot.solve(P, Q).plan).sum() == pytest.approx(COST)
