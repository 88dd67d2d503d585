import runpy
import sys

from PIL import Image


def test_wgan_example_learns_and_plots(tmp_path, pytestconfig, monkeypatch, capsys):
    picture = tmp_path / "ring.png"
    options = ["--steps", "100", "--samples", "300", "--output", str(picture)]
    monkeypatch.setattr(sys, "argv", ["wgan_ring.py", *options])
    monkeypatch.setattr("torch.set_num_threads", lambda _: None)
    runpy.run_path(str(pytestconfig.rootpath / "examples" / "wgan_ring.py"), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    curve = [float(line.split()[-1]) for line in lines if line.startswith("step")]
    assert curve[-1] < 0.7 * curve[0]
    with Image.open(picture) as image:
        assert image.format == "PNG"
