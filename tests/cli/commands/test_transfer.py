"""``transfer``."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from rms_ot.image import ColorMap, transfer_colors

pytestmark = pytest.mark.usefixtures("files")


@pytest.mark.parametrize("smooth", [False, True])
def test_transfer(run, smooth):
    assert "CIELAB" in run("transfer a.png b.png -o out.png" + " --smooth" * smooth)
    with Image.open("out.png") as written:
        np.testing.assert_array_equal(written, transfer_colors("a.png", "b.png", smooth=smooth))


def test_the_lut_gives_the_written_image(run):
    run("transfer a.png b.png -o out.png --lut both.cube")
    run("transfer a.png b.png --lut alone.cube")
    assert Path("alone.cube").read_bytes() == Path("both.cube").read_bytes()
    with Image.open("out.png") as written:
        error = np.asarray(ColorMap.load("alone.cube")("a.png"), float) - np.asarray(written)
    assert np.abs(error).mean() < 1
