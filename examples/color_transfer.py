"""Give one photograph the colours of another, both ways round.

    python examples/color_transfer.py [FIRST SECOND] [-o color_transfer.jpg]

Needs Matplotlib and scikit-image, whose sample photographs are the default: a cup of coffee by
Rachel Michetti (CC0) and a rocket launch by SpaceX (public domain).
"""

import argparse

from matplotlib.figure import Figure
from PIL import Image, ImageOps
from skimage import data

from rms_ot.image import color_distance, transfer_colors


def main() -> None:
    parser = argparse.ArgumentParser(description="Swap the colours of two photographs.")
    parser.add_argument("images", nargs="*", help="two image files")
    parser.add_argument("-o", "--output", default="color_transfer.jpg")
    arguments = parser.parse_args()
    if len(arguments.images) not in (0, 2):
        parser.error("give two images or none")
    first, second = [ImageOps.exif_transpose(Image.open(path)) for path in arguments.images] or [
        Image.fromarray(photograph) for photograph in (data.coffee(), data.rocket())
    ]

    figure = Figure(figsize=(12, 4.5), layout="constrained")
    pairs = [(first, second), (second, first)]
    for panels, (source, reference) in zip(figure.subplots(2, 4), pairs, strict=True):
        result = transfer_colors(source, reference)
        before, after = color_distance(source, reference), color_distance(result, reference)
        print(f"colour distance to the reference: {before:.1f} before, {after:.1f} after")
        images = {"source": source, "reference": reference, "result": result}
        images["with smooth=True"] = transfer_colors(source, reference, smooth=True)
        for panel, (title, image) in zip(panels, images.items(), strict=True):
            panel.imshow(image.convert("RGB"))
            panel.set_title(title)
            panel.set_axis_off()
    figure.savefig(arguments.output, dpi=110)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
