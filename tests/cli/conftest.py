"""A folder with two point files and two images, and a way to run the command in it."""

import json
import re
import shlex

import numpy as np
import pytest
from PIL import Image
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from skimage import data

from rms_ot.cli import main

COMPILING = re.compile(r"rms_ot: compiling .*\n")  # said once, after an edit to a kernel

X, Y = np.random.default_rng(0).random((2, 30, 2))
COSTS = cdist(X, Y, "sqeuclidean")
COST = COSTS[linear_sum_assignment(COSTS)].mean()


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", X, delimiter=",", header="x,y")
    np.save("b.npy", Y)
    Image.fromarray(data.astronaut()[::32, ::32]).save("a.png")
    Image.fromarray(data.coffee()[::32, ::32]).save("b.png")


@pytest.fixture
def run(capsys):
    def successfully(line, *more):
        assert main([*shlex.split(line), *more]) == 0
        printed = capsys.readouterr()
        assert COMPILING.sub("", printed.err) == ""
        return printed.out

    return successfully


@pytest.fixture
def record(run):
    return lambda line: json.loads(run(f"{line} --json"))


@pytest.fixture
def distance(record):
    return lambda line: record(line)["distance"]


@pytest.fixture
def refusal(capsys):
    def message(line, status=1):
        assert main(shlex.split(line)) == status
        return capsys.readouterr().err

    return message
