"""Reading leaves the process alone, and says so at once when memory is short."""

import warnings

import numpy as np
import pytest
import tifffile

from rms_ot.image import _palette, color_distribution, pixel_distribution, spatial_distance
from rms_ot.runtime import limits
from tests.image.test_files import DEEP, deep_png


def test_reading_grids_never_touches_the_warning_filters(tmp_path, monkeypatch):
    np.savetxt(path := tmp_path / "a.csv", np.eye(5), delimiter=",")
    (empty := tmp_path / "empty.csv").write_text("# nothing\n")
    assert spatial_distance(path, path, threads=2) == 0
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings"):
            patch.delattr(warnings, name)
        assert spatial_distance(path, path, threads=2) == 0
        with pytest.raises(ValueError, match=r"empty\.csv has no pixels"):
            pixel_distribution(empty)


def test_a_huge_file_is_refused_before_it_is_read(tmp_path, monkeypatch):
    (tmp_path / "a.png").write_bytes(deep_png(DEEP, size=(9000, 8000)))
    tifffile.imwrite(tmp_path / "a.tif", shape=(1000, 2000), dtype="f8")
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", shape=(1000, 2000)).flush()
    monkeypatch.setattr(limits, "memory_size", lambda: 1e7)
    sizes = {"a.png": "9,000 x 8,000 pixels", "a.tif": "2,000 x 1,000 pixels", "a.npy": "16 MB"}
    for name, size in sizes.items():
        with pytest.raises(MemoryError, match=f"{name}, of {size}, needs about"):
            pixel_distribution(tmp_path / name)


def test_running_out_later_names_the_image(monkeypatch):
    monkeypatch.setattr(_palette, "_group", lambda rows: np.empty(2**60, np.uint8))
    with pytest.raises(MemoryError, match=r"image, of 11 x 9 pixels, ran out .* GB"):
        color_distribution(DEEP)


def test_a_header_that_claims_too_much_is_damage(tmp_path):
    with open(path := tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**8, 10**8)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(ValueError, match="truncated or damaged"):
        pixel_distribution(path)
