"""Colour transfer: from a transport plan to a smooth map of colours.

A plan sends each source colour to the mean of its destinations. That map jumps wherever the
plan's clusters meet, and a smooth gradient in the picture would show the jumps as bands. So the
map applied is a regression on those means: one affine map, plus a local linear correction held
on a lattice. Being linear, the fit keeps contrast that a plain blur would flatten.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from rms_ot._arrays import Floats
from rms_ot._result import Transport
from rms_ot._solve import solve
from rms_ot.image._clouds import read_both
from rms_ot.image._palette import merge_colors
from rms_ot.image._picture import ImageLike, Picture
from rms_ot.image._smoothing import smooth_change
from rms_ot.image._spaces import blocks, from_unit, rgb_from_lab, to_space, to_unit
from rms_ot.runtime.parallel import checkpoint

_NODES = 40  # along each edge of the cube around the source's colours
_WINDOW = 7 / 255  # the local fit's Gaussian deviation: less mottles skies, more dulls the palette
_WIDEST_WINDOW = 2.5  # in lattice steps, so that a source of low contrast still gets a curved map
_RIDGE = 0.05  # added to the local variance, in squared steps, so that sparse colours stay calm


class ColorMap(NamedTuple):
    """A continuous map from RGB to RGB, held on a lattice."""

    origin: Floats
    step: float
    table: Floats  # (3, nodes, nodes, nodes)

    def __call__(self, rgb: Floats) -> Floats:
        positions = ((rgb - self.origin) / self.step).T
        return np.column_stack(
            [ndimage.map_coordinates(c, positions, order=1, mode="nearest") for c in self.table]
        )


def recolor(
    source: ImageLike, reference: ImageLike, space: str, smooth: bool, **options: Any
) -> tuple[Picture, Transport]:
    """The recoloured source, and the transport between the two images' colour distributions."""
    (picture, palette), (_, wanted) = read_both(
        {"source": source, "reference": reference},
        lambda picture: (picture, merge_colors(picture)),
        options.get("threads"),
    )
    colors, a = palette.colors[palette.weights > 0], palette.weights[palette.weights > 0]
    targets, b = wanted.colors[wanted.weights > 0], wanted.weights[wanted.weights > 0]
    del wanted
    y = to_space(targets, space)
    transport = solve(to_space(colors, space), y, a, b, **options)

    # A colour too light for the solver to resolve has an empty row, and so no say in the fit.
    sent = transport.plan.sum(axis=1)
    means = transport.plan @ (y if space == "ab" else to_unit(targets))
    means /= np.where(sent > 0, sent, 1.0)[:, None]
    if space == "ab":
        means = rgb_from_lab(np.column_stack([to_space(colors, "lab")[:, 0], means]))
        low, high = np.zeros(3), np.ones(3)
    else:
        low, high = to_unit(targets.min(axis=0)), to_unit(targets.max(axis=0))
    color_map = fit_color_map(to_unit(colors), means, sent)

    mapped = np.empty(palette.colors.shape, picture.colors.dtype)
    for block in blocks(len(mapped)):
        checkpoint()
        rgb = np.clip(color_map(to_unit(palette.colors[block])), low, high)
        mapped[block] = from_unit(rgb, mapped.dtype)
    painted = palette.paint(mapped).reshape(*picture.colors.shape[:2], 3)
    if smooth:
        painted = smooth_change(picture, painted, low, high)
    return picture._replace(colors=painted), transport


def fit_color_map(colors: Floats, targets: Floats, weights: Floats) -> ColorMap:
    """Fit a smooth map that takes (n, 3) colours near their (n, 3) targets."""
    origin = colors.min(axis=0)
    step = float((colors.max(axis=0) - origin).max()) / (_NODES - 1) or 1.0
    moments = _moments((colors - origin) / step, targets, weights)
    nodes = np.indices((_NODES,) * 3).reshape(3, -1).T
    basis = np.column_stack([np.ones(len(nodes)), nodes])

    total = moments.sum(axis=0)
    affine = np.linalg.lstsq(total[:, :4], total[:, 4:], rcond=1e-12)[0]
    moments[:, :, 4:] -= moments[:, :, :4] @ affine  # now the moments of what it leaves over

    checkpoint()
    lattice = moments.reshape(_NODES, _NODES, _NODES, 4, 7)
    window = min(_WINDOW / step, _WIDEST_WINDOW)
    local = ndimage.gaussian_filter(lattice, window, mode="constant", axes=(0, 1, 2))
    local = local.reshape(moments.shape)
    reached = local[:, 0, 0] > 0
    local = local[reached] / local[reached, :1, :1]
    corrections = np.linalg.solve(local[..., :4] + np.diag([0, *[_RIDGE] * 3]), local[..., 4:])

    table = basis @ affine
    table[reached] += np.einsum("ni,nij->nj", basis[reached], corrections)
    return ColorMap(origin, step, np.ascontiguousarray(table.T).reshape(3, *(_NODES,) * 3))


def _moments(positions: Floats, targets: Floats, weights: Floats) -> Floats:
    """The normal equations of a linear fit to the colours nearest each node.

    Each node has a (4, 7) sum of weight * outer((1, position), (1, position, target)).
    """
    moments = np.empty((_NODES**3, 4, 7))
    nearest = np.ravel_multi_index(tuple(np.rint(positions).astype(int).T), (_NODES,) * 3)
    terms = [1.0, *positions.T, *targets.T]
    for row in range(4):
        weighted = weights * terms[row]
        for column, term in enumerate(terms):
            checkpoint()
            moments[:, row, column] = np.bincount(nearest, weighted * term, len(moments))
    return moments
