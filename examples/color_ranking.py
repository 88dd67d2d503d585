"""Rank photographs by how near their colours are to a query's.

    python examples/color_ranking.py [-o color_ranking.jpg]

Needs Matplotlib and scikit-image. Its sample photographs are by Rachel Michetti (coffee),
Stefan van der Walt (cat), NASA (astronaut, deep field), SpaceX (rocket) and the Center for
Microscopy and Molecular Imaging (tissue), all CC0 or without known copyright restrictions.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from skimage import data

import rms_ot
from rms_ot.image import color_distribution


def main() -> None:
    parser = argparse.ArgumentParser(description="Rank photographs by colour.")
    parser.add_argument("-o", "--output", default="color_ranking.jpg")
    output = parser.parse_args().output
    photographs = {
        "coffee": data.coffee(),
        "rocket": data.rocket(),
        "cat": data.chelsea(),
        "astronaut": data.astronaut(),
        "deep field": data.hubble_deep_field(),
        "tissue": data.immunohistochemistry(),
    }
    names = list(photographs)
    palettes = [color_distribution(photograph) for photograph in photographs.values()]
    distances = rms_ot.pairwise(palettes, eps=0.01)

    figure = Figure(figsize=(11, 3.9), layout="constrained")
    for query, panels in enumerate(figure.subplots(2, len(names))):
        order = np.argsort(distances[query])
        captions = [f"{names[index]}: {distances[query, index]:.1f}" for index in order]
        captions[0] = f"query: {names[query]}"
        print(", ".join(captions))
        for panel, index, caption in zip(panels, order, captions, strict=True):
            panel.imshow(photographs[names[index]])
            panel.set_anchor("N")
            panel.set_title(caption)
            panel.set_axis_off()
    figure.savefig(output, dpi=100)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
