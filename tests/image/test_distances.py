"""Distributions and distances against POT, scikit-image and closed forms."""

import numpy as np
import ot
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image
from scipy.spatial.distance import cdist
from skimage import color, data

from rms_ot.image import (
    _palette,
    color_distance,
    color_distribution,
    pixel_distribution,
    spatial_distance,
)

FIRST = data.astronaut()[100:120, 200:224]
SECOND = data.coffee()[150:168, 300:322]


def pot_distance(x, y, a=(), b=()):
    return np.sqrt(ot.emd2(np.array(a), np.array(b), cdist(x, y, "sqeuclidean"), numItermax=10**8))


def every_pixel(image, space):
    values = image / 255 if space == "rgb" else color.rgb2lab(image)
    return values.reshape(-1, 3)[:, -len(space) :]


def as_sorted_rows(distribution):
    rows = np.column_stack(distribution)
    return rows[np.lexsort(rows.round(5).T[::-1])]


@pytest.mark.parametrize("space", ["lab", "rgb", "ab"])
def test_color_distance_equals_pot(space):
    exact = pot_distance(every_pixel(FIRST, space), every_pixel(SECOND, space))
    assert color_distance(FIRST, SECOND, space, eps=0) == pytest.approx(exact, rel=1e-9)
    assert exact * (1 - 1e-9) <= color_distance(FIRST, SECOND, space) <= exact * 1.01**0.5


def test_quadtree_serves_the_chroma_plane():
    exact = pot_distance(every_pixel(FIRST, "ab"), every_pixel(SECOND, "ab"))
    found = color_distance(FIRST, SECOND, "ab", method="quadtree", eps=0.1)
    assert exact * (1 - 1e-9) <= found <= exact * 1.1**0.5


def test_lab_agrees_with_scikit_image():
    cube = (np.indices((52, 52, 52)).reshape(3, 1, -1).T * 5).astype(np.uint8)
    points, _ = color_distribution(cube)
    np.testing.assert_allclose(points, color.rgb2lab(cube)[:, 0], atol=1e-6)


def test_spatial_distance_equals_pot():
    first, second = data.camera()[100:116, 200:220], data.camera()[300:318, 250:264]
    grids = [np.argwhere(np.ones(image.shape)) for image in (first, second)]
    exact = pot_distance(*grids, first.ravel() / first.sum(), second.ravel() / second.sum())
    assert spatial_distance(first, second, eps=0) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("p", "metric"), [(1, "euclidean"), (3, "cityblock")])
def test_other_powers_and_metrics(p, metric):
    costs = cdist(every_pixel(FIRST, "ab"), every_pixel(SECOND, "ab"), metric) ** p
    exact = ot.emd2([], [], costs, numItermax=10**8) ** (1 / p)
    found = color_distance(FIRST, SECOND, "ab", p=p, metric=metric, eps=0)
    assert found == pytest.approx(exact, rel=1e-9)
    shifted = np.pad(FIRST, [(3, 0), (4, 0), (0, 0)])
    found = spatial_distance(FIRST, shifted, p=p, metric=metric, eps=0)
    assert found == pytest.approx(5 if metric == "euclidean" else 7, rel=1e-9)


def test_spatial_distance_of_a_shifted_image_is_the_shift():
    canvas = np.pad(FIRST, [(0, 5), (0, 5), (0, 0)])
    shifted = np.roll(canvas, (3, 4), axis=(0, 1))
    assert spatial_distance(canvas, shifted, eps=0) == pytest.approx(5, rel=1e-9)
    assert spatial_distance(canvas, shifted) == pytest.approx(5, rel=0.005)


def test_pixel_distribution_is_luma_times_alpha_at_column_and_row():
    image = np.zeros((5, 6, 4), np.uint8)
    image[1, 5], image[2, 0], image[3, 3] = (255, 0, 0, 255), (0, 255, 0, 51), (9, 9, 9, 0)
    points, weights = pixel_distribution(image)
    assert points.tolist() == [[5, 1], [0, 2]]
    np.testing.assert_allclose(weights, np.array([0.299, 0.587 / 5]) / (0.299 + 0.587 / 5))


def test_alpha_is_weight():
    image = np.array([[[255, 0, 0, 255], [0, 0, 255, 30], [0, 0, 255, 55], [0, 9, 0, 0]]], np.uint8)
    points, weights = color_distribution(image, "rgb")
    assert points.tolist() == [[0, 0, 1], [1, 0, 0]]
    assert weights.tolist() == [0.25, 0.75]


def test_rearranged_and_repeated_pixels_are_at_distance_zero():
    assert color_distance(FIRST, np.tile(FIRST[::-1], (2, 1, 1))) == 0


@pytest.mark.parametrize(
    "convert",
    [
        Image.fromarray,
        torch.tensor,
        lambda image: image / 255,
        lambda image: (image / 255).astype(np.float32),
        lambda image: image.astype(np.uint16) * 257,
        lambda image: (image.astype(np.uint16) * 257).astype(">u2"),
        lambda image: image.transpose(2, 0, 1),
        lambda image: np.dstack([image, np.full(image.shape[:2], 255, np.uint8)]),
        lambda image: torch.tensor(image).permute(2, 0, 1)[None],
        lambda image: torch.tensor(image.astype(np.uint16) * 257).permute(2, 0, 1),
        lambda image: (torch.tensor(image).permute(2, 0, 1) / 255).requires_grad_(),
    ],
)
def test_every_kind_of_image_gives_the_same_distributions(convert):
    for distribution in (lambda image: color_distribution(image, "rgb"), pixel_distribution):
        found, expected = distribution(convert(FIRST)), distribution(FIRST)
        np.testing.assert_allclose(as_sorted_rows(found), as_sorted_rows(expected), atol=1e-7)


def test_convention_decides_where_either_end_could_be_channels():
    white = np.ones((3, 7, 3), np.float32)
    assert pixel_distribution(white)[0].max(axis=0).tolist() == [6, 2]
    assert pixel_distribution(torch.tensor(white).bfloat16())[0].max(axis=0).tolist() == [2, 6]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    arrays(np.uint8, (5, 7, 3), elements=st.sampled_from([0, 1, 255])),
    st.sampled_from([np.uint8, np.uint16, np.float16, np.float32, np.float64]),
)
def test_merging_equals_numpy_unique(samples, dtype):
    image = samples.astype(dtype) if np.dtype(dtype).kind == "u" else (samples / 255).astype(dtype)
    colors, counts = np.unique(image.reshape(-1, 3), axis=0, return_counts=True)
    white = np.iinfo(dtype).max if np.dtype(dtype).kind == "u" else 1
    np.testing.assert_allclose(
        as_sorted_rows(color_distribution(image, "rgb")),
        as_sorted_rows((colors.astype(float) / white, counts / 35)),
    )


@pytest.mark.parametrize("hashes_clash", [False, True])
def test_merging_is_exact_across_blocks_and_hash_clashes(monkeypatch, hashes_clash):
    if hashes_clash:
        monkeypatch.setattr(_palette, "_hashed", lambda r: (r[:, 0] * 3).astype(np.uint64) << 40)
    image = np.random.default_rng(0).integers(9, size=(400, 400, 3)) / 8
    colors, counts = np.unique(image.reshape(-1, 3), axis=0, return_counts=True)
    found = as_sorted_rows(color_distribution(image, "rgb"))
    np.testing.assert_array_equal(found, as_sorted_rows((colors, counts / 160_000)))


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (FIRST.astype(float), r"second has values from .* \[0, 1\]"),
        (FIRST.astype(np.int64), "second has dtype int64"),
        (np.where(np.eye(6)[::-1], np.nan, 0.5), "NaN or infinite value at row 0, column 5"),
        (np.zeros((0, 5, 3)), "no pixels"),
        (np.zeros((2, 3, 8, 8)), "has shape"),
        (np.zeros((8, 8, 8)), "has shape"),
        (np.zeros((8, 8, 4)), "fully transparent"),
        (np.ma.masked_all((6, 6)), "only masked"),
    ],
)
def test_bad_images_are_refused(image, message):
    with pytest.raises(ValueError, match=message):
        color_distance(FIRST, image)


def test_other_mistakes_are_named():
    with pytest.raises(ValueError, match="first is all black"):
        spatial_distance(np.zeros((8, 8), np.uint8), FIRST)
    with pytest.raises(ValueError, match="space must be"):
        color_distance(FIRST, SECOND, "hsv")
    with pytest.raises(TypeError, match="first must be a path"):
        color_distance(None, SECOND)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channels", [1, 3, 4])
@pytest.mark.parametrize("p", [1, 2])
def test_an_image_at_another_depth_is_at_distance_zero(channels, p):
    image = np.random.default_rng(0).integers(256, size=(12, 12, channels), dtype=np.uint8)
    for other in (image / 255, image * np.uint16(257)):
        assert spatial_distance(image, other, p=p) == color_distance(image, other, p=p) == 0
    nudged = image / 255
    nudged[0, 0] *= 1 - 1e-4
    assert spatial_distance(image, nudged, p=p) > 0
