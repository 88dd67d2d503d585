import numpy as np
import ot
import pytest
import torch
from scipy.spatial.distance import cdist

every_ground = pytest.mark.parametrize(
    ("p", "metric"),
    [(p, metric) for p in (1, 1.5, 2, 3, 8) for metric in ("euclidean", "cityblock")],
)


def points(*shape, seed=0, **options):
    return torch.tensor(np.random.default_rng([seed, *shape]).random(shape), **options)


def pot_problem(x, y, a=None, b=None, p=2, metric="euclidean"):
    x, y, a, b = ([] if t is None else t.detach().double().numpy() for t in (x, y, a, b))
    return a, b, cdist(x, y, metric) ** p


def pot_cost(*arguments, **ground):
    return ot.emd2(*pot_problem(*arguments, **ground), check_marginals=False)


X, Y = points(3, 20, 2), points(3, 13, 2)
A, B = points(3, 20).softmax(1), points(3, 13).softmax(1)
