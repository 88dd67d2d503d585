"""Recovering points from a plain matrix of squared distances.

Such a matrix is ``r[i] + c[j] - 2 x[i] . y[j]``, so it has rank at most 3 once row and column
means are removed. A small block of landmark rows and columns is factored, and every point is
placed against those landmarks. The factors are the true points up to a linear map and its inverse
transpose, which leaves the transport problem the same. They only guide the solver, which prices
against the matrix: a mistake here costs time, never accuracy.
"""

import functools
from typing import NamedTuple

import numpy as np

from rms_ot._arrays import Floats, Ints

_LANDMARKS = 12
_EXTRA_PROBES = (40**2, 200**2, 400**2)  # matrices with this many entries get one more each
_SMALL = 80**2  # up to this many entries, careful guiding would cost more than it saves
_ATTEMPTS = (12, 12, 24, 48)  # landmarks in each; more of them find rare directions
_WITNESSES = 32  # rows and columns on which a fit is tested
_NOISE_INDEX = 6  # this singular value, well past the rank, measures the noise
_NOISE_SPREAD = 8.0  # noise has no singular value this many times larger than that one
_MAX_NOISE = 0.01  # relative to the largest singular value
_MAX_UNCHECKED_NOISE = 1e-4  # the same for small matrices, whose fit no witness confirms
_TOLERANCE = 0.1  # an entry misfits when off by this share of a typical centred entry
_MAX_MISFITS = 0.04


class _Factors(NamedTuple):
    """A block, less its row and column means, is ``-2 x @ y.T``."""

    x: Floats
    y: Floats

    @property
    def rank(self) -> int:
        return self.x.shape[1]


class _Fit(NamedTuple):
    """Each point's coordinates, followed by the constant of its row or column."""

    x: Floats
    y: Floats
    unit: float  # of cost

    def entries(self, rows: Ints | slice, cols: Ints | slice) -> Floats:
        x, y = self.x[rows], self.y[cols]
        return self.unit * (x[:, -1:] + y[:, -1] - 2 * x[:, :-1] @ y[:, :-1].T)


def recover_points(matrix: np.ndarray) -> tuple[Floats, Floats] | None:
    """Points that explain a finite matrix, or None if no cloud in 1 to 3 dimensions does."""
    with np.errstate(all="ignore"):
        # An edited entry can spoil a block, so matrices that are slow to solve get more chances.
        for rows, cols in _probes(*matrix.shape):
            if (factors := _factor(matrix, rows, cols)) is not None:
                break
        else:
            return None
        if matrix.size <= _SMALL:
            return _project(matrix, rows, cols, factors)
        rng = np.random.default_rng(0)
        for count in _ATTEMPTS:
            if points := _attempt(matrix, count, rng):
                return points
    return None


@functools.lru_cache(maxsize=64)
def _probes(n: int, m: int) -> list[tuple[Ints, Ints]]:
    rng = np.random.default_rng(1)
    count = 1 + sum(n * m >= size for size in _EXTRA_PROBES)
    return [_landmarks(rng.permutation(n), rng.permutation(m), _LANDMARKS) for _ in range(count)]


def _landmarks(rows: Ints, cols: Ints, count: int) -> tuple[Ints, Ints]:
    """Take the first candidates, but stay off the diagonal: callers often overwrite it."""
    return rows[:count], cols[np.isin(cols, rows[:count]).argsort(kind="stable")[:count]]


def _block(matrix: np.ndarray, rows: Ints, cols: Ints) -> Floats:
    return matrix[rows[:, None], cols].astype(np.float64, copy=False)


def _factor(matrix: np.ndarray, rows: Ints, cols: Ints) -> _Factors | None:
    """Factor a block, or return None unless it is of rank 3 or less plus a little noise."""
    block = _block(matrix, rows, cols)
    unit = np.abs(block).max() or 1.0
    block /= unit
    block -= block.sum(axis=0) / len(rows)
    block -= block.sum(axis=1, keepdims=True) / len(cols)
    values = np.linalg.svd(block, compute_uv=False).tolist()
    rounding = len(values) * float(np.finfo(matrix.dtype).eps)
    noise = values[_NOISE_INDEX] if len(values) > _NOISE_INDEX + 3 else 0.0
    floor = max(_NOISE_SPREAD * noise, rounding, 1e-6 * values[0])
    rank = sum(value > floor for value in values)
    allowed = _MAX_NOISE if matrix.size > _SMALL else _MAX_UNCHECKED_NOISE
    if rank > 3 or noise > max(allowed * values[0], rounding):
        return None
    left, _, right = np.linalg.svd(block, full_matrices=False)
    spread = np.sqrt(values[:rank]) * np.sqrt(unit / 2)
    return _Factors(left[:, :rank] * spread, right[:rank].T * -spread)


def _project(
    matrix: np.ndarray, rows: Ints, cols: Ints, factors: _Factors
) -> tuple[Floats, Floats] | None:
    """Place all points by plain least squares, unchecked. The factors' columns are orthogonal."""
    if factors.rank == 0:
        return np.zeros((matrix.shape[0], 1)), np.zeros((matrix.shape[1], 1))
    norms = -2 * np.square(factors.x).sum(axis=0)
    x, y = matrix[:, cols] @ (factors.y / norms), matrix[rows].T @ (factors.x / norms)
    x, y = x - x[rows[0]], y - y[cols[0]]
    return (x, y) if np.isfinite(np.square(x).sum() + np.square(y).sum()) else None


def _shuffled_points(line: np.ndarray, rng: np.random.Generator) -> Ints:
    """Candidates for landmarks and witnesses, told apart by their costs to one point.

    Duplicates would hide directions, and an outlier's rounding would drown the other points.
    """
    pool = np.unique(line, return_index=True)[1]
    if len(pool) > 2 * _LANDMARKS:
        return rng.permutation(pool[: -(len(pool) // 20)])
    others = rng.permutation(np.setdiff1d(np.arange(len(line)), pool))
    return np.concatenate([rng.permutation(pool), others[: max(0, _LANDMARKS - len(pool))]])


def _place(costs: Floats, landmarks: Floats) -> Floats:
    """Fit each row of ``costs`` as ``constant - 2 point . landmarks``; the constant comes last."""
    design = np.column_stack([-2 * landmarks, np.ones(len(landmarks))])
    inverse = np.linalg.pinv(design)
    fits = costs @ inverse.T
    if not landmarks.size or len(design) <= design.shape[1] + 2:
        return fits
    # An edited entry spoils its row's fit. Fit such rows again without their worst landmark.
    freedom = np.maximum(1.0 - (design * inverse.T).sum(axis=1), 1e-3)
    errors = np.abs(costs - fits @ design.T) / np.sqrt(freedom)
    spoiled = np.flatnonzero(errors.max(axis=1) > _TOLERANCE * np.square(landmarks).mean())
    worst = errors[spoiled].argmax(axis=1)
    for landmark in np.unique(worst):
        rows, kept = spoiled[worst == landmark], np.arange(len(design)) != landmark
        fits[rows] = costs[rows][:, kept] @ np.linalg.pinv(design[kept]).T
    return fits


def _attempt(
    matrix: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    row_pool = _shuffled_points(matrix[:, rng.integers(matrix.shape[1])], rng)
    col_pool = _shuffled_points(matrix[rng.integers(matrix.shape[0])], rng)
    rows, cols = _landmarks(row_pool, col_pool, count)
    factors = _factor(matrix, rows, cols)
    if factors is None:
        return None

    length = np.abs(factors.x).max() if factors.rank else 1.0
    row_costs = matrix[:, cols].astype(np.float64) / length**2
    column_costs = matrix[rows].T.astype(np.float64) / length**2
    # The landmark rows average to the origin, so their mean costs are the column constants.
    x = _place(row_costs - row_costs[rows].mean(axis=0), factors.y / length)
    y = _place(column_costs - x[rows, -1], factors.x / length)
    fit = _Fit(x, y, length**2)
    if not _is_confirmed(matrix, fit, row_pool[-_WITNESSES:], col_pool[-_WITNESSES:]):
        return None
    if factors.rank == 0:
        return np.zeros_like(x), np.zeros_like(y)
    return np.ascontiguousarray(x[:, :-1]), np.ascontiguousarray(y[:, :-1])


def _is_confirmed(matrix: np.ndarray, fit: _Fit, rows: Ints, cols: Ints) -> bool:
    """Test a fit on a block of witnesses, of which a few may be edited entries."""
    if not np.isfinite(np.square(fit.x[:, :-1]).sum() + np.square(fit.y[:, :-1]).sum()):
        return False
    observed = _block(matrix, rows, cols)
    precision = 64 * np.finfo(matrix.dtype).eps
    rounding = precision * np.abs(observed)
    variation = _typical_variation(observed)
    if variation > np.median(rounding):
        fits = np.abs(observed - fit.entries(rows, cols)) <= _TOLERANCE * variation + rounding
        return fits.mean() >= 1.0 - _MAX_MISFITS
    # Nearly all points coincide, so any fit suits most entries. Insist on all of them.
    tolerance = precision * max(matrix.max(), -matrix.min())
    step = max(1, (1 << 16) // matrix.shape[1])
    bands = (slice(start, start + step) for start in range(0, len(matrix), step))
    return all(
        np.abs(matrix[band] - fit.entries(band, slice(None))).max() <= tolerance for band in bands
    )


def _typical_variation(block: Floats) -> float:
    """The size of an entry without its row and column constants, deaf to a few wild ones."""
    block = block - np.median(block, axis=0)
    block = np.abs(block - np.median(block, axis=1, keepdims=True)).ravel()
    rank = len(block) * 9 // 10
    return np.partition(block, rank)[rank]
