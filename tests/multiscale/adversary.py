"""Seeded problems that mix every awkward trait, for the tests and the soak."""

import numpy as np

from tests.oracles import cost_matrix, weights_or_uniform


def _cloud(rng, n, d):
    kind = rng.integers(9)
    if kind == 0:
        return rng.random((n, d))
    if kind == 1:
        return rng.integers(0, rng.integers(1, 12), (n, d)).astype(float)
    if kind == 2:
        return rng.standard_cauchy((n, d))
    if kind == 3:
        return rng.normal(size=(n, 1)) * rng.normal(size=d) + rng.normal(size=d)
    if kind == 4:
        return rng.choice(rng.random((rng.integers(1, n + 1), d)), n)
    if kind == 5:
        cluster = rng.integers(4, size=n)
        spreads = 10.0 ** rng.uniform(-9, 0, (4, 1))
        return rng.normal(size=(4, d))[cluster] + spreads[cluster] * rng.normal(size=(n, d))
    if kind == 6:
        points = rng.normal(size=(n, d))
        return points / np.linalg.norm(points, axis=1, keepdims=True)
    if kind == 7:
        return rng.normal(size=(n, d)) * 10.0 ** rng.uniform(-8, 0, d)
    return np.sort(rng.normal(size=(n, d)), axis=0).astype(np.float32).astype(float)


def _weights(rng, n):
    kind = rng.integers(5)
    weights = [
        np.ones(n),
        rng.random(n),
        rng.integers(0, 4, n).astype(float),
        rng.integers(0, 2, n).astype(float),
        10.0 ** rng.uniform(-rng.choice([6, 12, 300]), 0, n),
    ][kind]
    weights[rng.integers(n)] = 1.0
    return weights / weights.sum()


def problem(seed, largest, dimensions=(1, 2, 2, 3), scales=(1e-100, 1e-7, 1e100)):
    """``(x, y, a, b)``; the weights may be None."""
    rng = np.random.default_rng(seed)
    d = rng.choice(dimensions)
    n, m = (int(largest ** np.sqrt(rng.random())) for _ in range(2))
    relation = rng.integers(6)
    x = _cloud(rng, n, d)
    a, b = (_weights(rng, n), _weights(rng, m)) if rng.random() < 0.5 else (None, None)
    if relation == 0:  # a shuffled copy, perhaps disturbed or moved
        order = rng.permutation(n)
        noise = rng.choice([0, 1e-12, 1e-7, 1e-3]) * rng.normal(size=(rng.choice([1, n]), d))
        y, b = (x + noise)[order], None if a is None else a[order]
    elif relation < 3 and a is None:
        y = _cloud(rng, n, d)
    else:
        y = _cloud(rng, m, d)
    if rng.random() < 0.15:  # a shared outlier
        x[0] = y[0] = 10.0 ** rng.integers(2, 9)
    shift, scale = rng.choice([0, 0, 0, 1e6]), rng.choice([1, 1, 1, *scales])
    return (x + shift) * scale, (y + shift) * scale, a, b


def partial_problem(seed, x, y, a, b, **ground):
    """Weights whose totals may differ, and the keyword that says what to move."""
    rng = np.random.default_rng([seed, 1])
    a, b = weights_or_uniform(a, len(x)), weights_or_uniform(b, len(y))
    if rng.random() < 0.3:
        a, b = np.ones(len(x)), np.ones(len(y))
    b = b * rng.choice([1, 1, 1, 0.5, 1.7, 1e6])
    most = min(a.sum(), b.sum())
    if rng.random() < 0.5:
        shares = [0, 1e-12, rng.random(), rng.random(), 0.5, 1 - 1e-9, 1]
        masses = [*(share * most for share in shares), "all", np.floor(most * rng.random())]
        return a, b, {"mass": masses[rng.integers(len(masses))]}
    typical = np.quantile(cost_matrix(x[:50], y[:50], **ground), rng.random() ** 3)
    return a, b, {"penalty": typical * rng.choice([0, 1e-3, 0.5, 0.5, 0.5, 10, 1e30])}


def _entries(rng, n, m):
    kind = rng.integers(8)
    if kind == 0:
        return rng.normal(size=(n, m))
    if kind == 1:  # few distinct values
        return rng.integers(-rng.integers(2), rng.integers(1, 5), (n, m)).astype(float)
    if kind == 2:
        return np.outer(rng.normal(size=n), rng.normal(size=m))
    if kind == 3:  # every plan is optimal
        return np.add.outer(rng.random(n), rng.random(m))
    if kind == 4:
        return 10.0 ** (rng.uniform(-1, 1, (n, m)) * rng.choice([3, 12, 100]))
    if kind == 5:
        return rng.random((n, m)) + rng.normal(size=m) * 100 + rng.choice([0, 1e6])
    d = rng.choice([1, 2, 9])
    squares = ((_cloud(rng, n, d)[:, None] - _cloud(rng, m, d)) ** 2).sum(axis=2)
    return squares ** rng.choice([0.25, 0.5, 1, 2])


def matrix_problem(seed, largest):
    """``(matrix, a, b)``. Some pairs may be forbidden, but a plan exists."""
    rng = np.random.default_rng(seed)
    n, m = (int(largest ** np.sqrt(rng.random())) if rng.random() > 0.05 else 1 for _ in range(2))
    if rng.random() < 0.4:
        m, a, b = n, np.full(n, 1 / n), np.full(n, 1 / n)
    else:
        a, b = _weights(rng, n), _weights(rng, m)
    matrix = _entries(rng, n, m) * rng.choice([1, 1, 1, 1e-150, 1e150])
    if rng.random() < 0.2 and 1e-30 < np.abs(matrix).max() < 1e30:
        matrix = matrix.astype(np.float32)
    if rng.random() < 0.4:
        # Pouring in a random order gives a plan, whose pairs stay open.
        rows, cols = rng.permutation(n), rng.permutation(m)
        a_ends, b_ends = np.cumsum(a[rows]), np.cumsum(b[cols])
        is_open = rng.random((n, m)) < rng.choice([0, 0.02, 0.5, 0.99])
        is_open[np.ix_(rows, cols)] |= ((a_ends - a[rows])[:, None] < b_ends + 1e-12) & (
            b_ends - b[cols] < a_ends[:, None] + 1e-12
        )
        walls = [np.inf, np.inf, np.finfo(matrix.dtype).max, 1e18 * min(np.abs(matrix).max(), 1e19)]
        matrix[~is_open] = walls[rng.integers(4)]
    return np.asfortranarray(matrix) if rng.random() < 0.3 else matrix, a, b
