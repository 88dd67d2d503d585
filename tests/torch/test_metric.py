import json
import os
import subprocess
import sys

import ot
import pytest
import torch
from matplotlib.figure import Figure
from torchmetrics import MetricCollection

from rms_ot.torch import Wasserstein2Metric, WassersteinMetric
from tests.pot.support import assignment_cost, squared
from tests.pot.test_hard_inputs import CLOUDS
from tests.torch.gloo_rank import FAKE, REAL
from tests.torch.support import points, pot_cost


def reference(real, fake):
    return pytest.approx(ot.emd2([], [], squared(real, fake)) ** 0.5, rel=1e-6)


def filled(real=REAL, fake=FAKE, **options):
    metric = Wasserstein2Metric(**options)
    for batch in real.split(25):
        metric.update(batch, real=True)
    metric(fake, real=False)
    return metric


def test_accumulates_batches():
    metric = filled(fake=FAKE[:9])
    assert metric.compute().item() == reference(REAL, FAKE[:9])
    metric.update(FAKE[9:], real=False)
    assert metric.compute().item() == reference(REAL, FAKE)
    assert metric.compute().dtype == torch.float32


@pytest.mark.parametrize("name", CLOUDS)
def test_hard_clouds(name):
    x, y = CLOUDS[name]
    value = filled(torch.tensor(x), torch.tensor(y), squared=True).compute().item()
    assert value == pytest.approx(assignment_cost(squared(x, y)), rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("p", "name", "coordinates"), [(1, "euclidean", 2), (3, "cityblock", 2), (2, "euclidean", 64)]
)
def test_other_costs_and_many_coordinates(p, name, coordinates):
    real, fake = points(90, coordinates), points(70, coordinates)
    cost = pot_cost(real, fake, p=p, metric=name)
    for powered, expected in ((True, cost), (False, cost ** (1 / p))):
        metric = WassersteinMetric(p, name, powered, threads=2)
        metric.update(real, real=True)
        metric.update(fake, real=False)
        assert metric.compute().item() == pytest.approx(expected, rel=1e-9)


def test_plot():
    metric, (single, series) = filled(), Figure().subplots(2)
    assert metric.plot(ax=single)[1] is single
    assert single.lines[0].get_ydata()[0] == reference(REAL, FAKE)
    metric.plot([torch.tensor(2.0), torch.tensor(1.0)], series)
    assert list(series.lines[0].get_ydata()) == [2, 1]


def test_samples_are_detached_copies():
    fake = FAKE.clone().requires_grad_()
    metric = filled(fake=fake)
    fake.detach().zero_()
    assert metric.compute().item() == reference(REAL, FAKE)
    assert not metric.fake_samples[0].requires_grad


def test_reset():
    forgetful, keeping = filled(), filled(reset_real_features=False)
    for metric in (forgetful, keeping):
        metric.compute()
        metric.reset()
        metric.update(FAKE[:5].bfloat16(), real=False)
    assert keeping.compute().item() == reference(REAL, FAKE[:5].bfloat16().float())
    with pytest.raises(ValueError, match="0 real and 5 generated"):
        forgetful.compute()


def test_collections():
    collection = MetricCollection({"w2": Wasserstein2Metric(), "other": Wasserstein2Metric(0.0)})
    collection.update(REAL, real=True)
    collection.update(FAKE, real=False)
    assert collection.compute()["other"].item() == reference(REAL, FAKE)


@pytest.mark.skipif(not hasattr(Wasserstein2Metric, "merge_state"), reason="older torchmetrics")
def test_clones_and_merging():
    metric = filled(REAL[:10], FAKE[:30]).clone()
    metric.merge_state(filled(REAL[10:], FAKE[30:]))
    assert metric.compute().item() == reference(REAL, FAKE)


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (torch.zeros(4), "shape"),
        (torch.zeros(4, 0), "shape"),
        (torch.zeros(4, 1, 8, 8), "flatten"),
        (torch.zeros(4, 3), "earlier ones had 2"),
        (torch.tensor([[0, 0], [0, torch.inf]]), "row 1"),
    ],
)
def test_bad_samples_are_refused_and_not_kept(samples, message):
    metric = filled()
    with pytest.raises(ValueError, match=message):
        metric.update(samples, real=False)
    assert metric.compute().item() == reference(REAL, FAKE)


def version_1_state():
    return {
        "real_samples": [torch.tensor([[0.0, 0.0]]), torch.tensor([[1.0, 0.0]])],
        "fake_samples": [torch.tensor([[3.0, 4.0], [4.0, 4.0]])],
        "precision": torch.tensor(32),
        "format_version": torch.tensor(1),
    }


@pytest.mark.filterwarnings("ignore:The ``compute`` method")
def test_stored_state(tmp_path):
    metric = filled()
    metric.persistent(True)
    torch.save(metric.state_dict(), tmp_path / "state.pt")
    restored = Wasserstein2Metric()
    restored.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
    assert restored.compute() == metric.compute()

    restored.load_state_dict(version_1_state())
    assert restored.compute() == 5
    with pytest.raises(ValueError, match="newer"):
        restored.load_state_dict(version_1_state() | {"format_version": torch.tensor(2)})


def test_two_ranks_give_the_single_process_value(tmp_path, pytestconfig):
    for fake in (FAKE, FAKE[:40]):  # compile once here, not in both ranks
        filled(fake=fake).compute()
    loopback = "lo0" if sys.platform == "darwin" else "lo"
    ranks = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.torch.gloo_rank", rank, (tmp_path / "store").as_uri()],
            cwd=pytestconfig.rootpath,
            env=os.environ | {"GLOO_SOCKET_IFNAME": loopback},
            stdout=subprocess.PIPE,
        )
        for rank in "01"
    ]
    try:
        for rank in ranks:
            values = json.loads(rank.communicate(timeout=180)[0].splitlines()[-1])
            assert values == [reference(REAL, FAKE[:40]), reference(REAL, FAKE)]
    finally:
        for rank in ranks:
            rank.kill()
