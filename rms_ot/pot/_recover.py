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
_ATTEMPTS = (12, 12, 24, 48)  # landmarks in each; more of them find rare directions
_WITNESSES = 32  # rows and columns on which a fit is tested
_NOISE_INDEX = 6  # this singular value is noise even with three edited entries in the block
_NOISE_SPREAD = 8.0  # noise has no singular value this many times larger than that one
_MAX_NOISE = 0.01  # relative to the largest singular value
_TOLERANCE = 0.1  # an entry misfits when off by this share of a typical centred entry
_MAX_MISFITS = 0.04


class _Factors(NamedTuple):
    """A block, less its row and column means, is ``-2 x @ y.T``."""

    x: Floats
    y: Floats
    is_clean: bool  # what is left is small beside the block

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
        first = _factor(matrix, *_probe(*matrix.shape))
        # Each edited entry in the block adds one to its rank, so a near miss gets more attempts.
        if not first.is_clean or first.rank > 5:
            return None
        if max(matrix.shape) <= _LANDMARKS and 1 <= first.rank <= 3:
            return np.ascontiguousarray(first.x), np.ascontiguousarray(first.y)
        rng = np.random.default_rng(0)
        for count in _ATTEMPTS:
            if points := _attempt(matrix, count, rng):
                return points
    return None


@functools.lru_cache(maxsize=64)
def _probe(n: int, m: int) -> tuple[Ints, Ints]:
    rng = np.random.default_rng(1)
    rows, cols = (rng.choice(size, min(size, _LANDMARKS), replace=False) for size in (n, m))
    return rows, cols


def _block(matrix: np.ndarray, rows: Ints, cols: Ints) -> Floats:
    return matrix[rows[:, None], cols].astype(np.float64, copy=False)


def _factor(matrix: np.ndarray, rows: Ints, cols: Ints) -> _Factors:
    block = _block(matrix, rows, cols)
    unit = np.abs(block).max() or 1.0
    block /= unit
    block -= block.sum(axis=0) / len(rows)
    block -= block.sum(axis=1, keepdims=True) / len(cols)
    left, values, right = np.linalg.svd(block, full_matrices=False)
    rounding = len(values) * np.finfo(matrix.dtype).eps
    noise = values[_NOISE_INDEX] if len(values) > _NOISE_INDEX + 3 else 0.0
    rank = np.count_nonzero(values > max(_NOISE_SPREAD * noise, rounding, 1e-6 * values[0]))
    spread = np.sqrt(values[:rank] * (unit / 2))
    is_clean = noise <= max(_MAX_NOISE * values[0], rounding)
    return _Factors(left[:, :rank] * spread, right[:rank].T * -spread, is_clean)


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
    rows = row_pool[:count]
    # Stay off the diagonal where possible: callers often overwrite it.
    cols = col_pool[np.isin(col_pool, rows).argsort(kind="stable")[:count]]
    factors = _factor(matrix, rows, cols)
    if not factors.is_clean or factors.rank > 3:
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
