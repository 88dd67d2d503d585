"""Any non-negative 2D array is mass."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import sparse

from rms_ot.image import color_distribution, pixel_distribution, spatial_distance

COUNTS = np.random.default_rng(0).poisson(1.5, size=(6, 7)) * 20


def check(density):
    points, weights = pixel_distribution(density)
    assert points.tolist() == np.argwhere(COUNTS)[:, ::-1].tolist()
    np.testing.assert_allclose(weights, COUNTS[COUNTS > 0] / COUNTS.sum(), rtol=1e-6)


@pytest.mark.parametrize(
    "convert",
    [
        np.int64,
        np.uint32,
        np.float16,
        np.ndarray.tolist,
        torch.tensor,
        pd.DataFrame,
        sparse.csr_array,
        lambda counts: counts * 1e306,
        lambda counts: counts * 1e-306,
        lambda counts: counts - 1e-12,
        lambda counts: torch.tensor(counts * 1.5)[None, None],
    ],
)
def test_arrays(convert):
    check(convert(COUNTS))


def test_files(tmp_path):
    np.save(tmp_path / "a.npy", COUNTS)
    np.savetxt(tmp_path / "a.csv", COUNTS, "%d", ",", header="counts")
    np.savetxt(tmp_path / "a.txt", COUNTS)
    for path in tmp_path.iterdir():
        check(path)


@pytest.mark.parametrize("index", [False, True])
def test_labels_around_a_grid_are_not_mass(tmp_path, index):
    pd.DataFrame(COUNTS).to_csv(path := tmp_path / "a.csv", index=index)
    with pytest.raises(ValueError, match=r"a\.csv: .* give the array"):
        pixel_distribution(path)


def test_the_distance_of_a_shifted_map_is_the_shift():
    shifted = np.pad(COUNTS, [(3, 0), (4, 0)]) * 2.5
    assert spatial_distance(COUNTS, shifted, eps=0) == pytest.approx(5)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        ([[3, -1]], "negative value -1 at row 0, column 1"),
        ([[3e-6, -1e-6]], "negative value"),
        ([[3, np.inf]], "infinite value at row 0, column 1"),
        ([[0, 0]], "all black"),
    ],
)
def test_what_is_no_mass_is_refused(density, message):
    with pytest.raises(ValueError, match=message):
        pixel_distribution(density)


def test_colours_still_need_a_white_level():
    with pytest.raises(ValueError, match="white level"):
        color_distribution(COUNTS)
