import copy
import doctest
import json
import os
import subprocess
import sys

import ot
import pytest
import torch
from matplotlib.figure import Figure
from torchmetrics import MetricCollection

from rms_ot import compare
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


@pytest.mark.parametrize("groups", [True, False, [["w1", "w2"]]])
def test_members_of_a_collection_count_each_sample_once(groups):
    members = {"w1": WassersteinMetric(p=1), "w2": WassersteinMetric(p=2)}
    collection, zero = MetricCollection(members, compute_groups=groups), torch.zeros(1, 1)
    for _ in range(2):
        collection.update(zero, real=True)
        collection.update(zero, real=False)
        collection(zero + 1, real=False)
        assert collection.compute() == pytest.approx({"w1": 0.5, "w2": 0.5**0.5})
        collection.reset()


def test_members_with_other_options_each_act_as_alone():
    template = Wasserstein2Metric()
    members = {"forgets": template, "keeps": template.clone()}
    members["keeps"].reset_real_features = False
    members["clips"] = Wasserstein2Metric(feature=lambda batch: batch.clamp(max=1))
    collection = MetricCollection(members)
    for real in (REAL, REAL + 1):
        collection.reset()
        collection.update(real, real=True)
        collection.update(FAKE, real=False)
    assert {name: value.item() for name, value in collection.compute().items()} == {
        "forgets": reference(REAL + 1, FAKE),
        "keeps": reference(torch.cat([REAL, REAL + 1]), FAKE),
        "clips": reference(torch.ones(1, 2), FAKE),
    }


@pytest.mark.parametrize(
    "cast",
    [
        lambda metric: metric.to(torch.bfloat16),
        lambda metric: metric.set_dtype(torch.float16),
        lambda metric: torch.nn.Sequential(metric).to("cpu", torch.float16),
    ],
)
def test_a_cast_leaves_the_samples_and_the_result_whole(cast):
    samples = torch.tensor([[10001.0, 0.0]])
    metric = filled(samples, samples + torch.tensor([257.0, 0.0]), reset_real_features=False)
    metric.compute()
    cast(metric)
    assert (metric.compute().item(), metric.compute().dtype) == (257, torch.float32)
    metric.reset()
    metric.update(samples, real=False)
    assert metric.compute() == 0


def test_a_move_takes_the_samples_and_the_feature_along():
    metric = filled(feature=torch.nn.Linear(2, 2)).to("meta")
    tensors = metric.real_samples[0], metric.precision, metric.feature.weight
    assert all(tensor.is_meta for tensor in tensors)


@pytest.mark.filterwarnings("error")
def test_a_loaded_or_merged_state_is_copied():
    state, first, second = version_1_state(), Wasserstein2Metric(), Wasserstein2Metric()
    for metric in (first, second):
        metric.load_state_dict(state)
    first.update(FAKE, real=False)
    first.reset()
    torch.testing.assert_close(state, version_1_state())
    if hasattr(first, "merge_state"):
        first.merge_state(state)
        assert first.compute() == 5
        first.merge_state(version_1_state() | {"fake_samples": []} | {"real_samples": [REAL]})
        assert first.compute().item() == reference(
            torch.cat([*state["real_samples"], REAL]), state["fake_samples"][0]
        )
    state["fake_samples"][0].zero_()
    assert second.compute() == 5


@pytest.mark.parametrize("options", [{}, {"p": 1, "metric": "cityblock"}])
def test_the_excess_is_that_of_compare(options):
    metric = WassersteinMetric(**options, excess=True)
    metric.update(REAL.double(), real=True)
    metric.update(FAKE[:41], real=False)
    assert metric.compute() == compare(REAL, FAKE[:41], shuffles=1, **options).excess
    assert metric.plot(torch.tensor(-1.0), Figure().subplots())[1].get_ylim()[0] < -1
    with pytest.raises(ValueError, match="too few samples"):
        filled(fake=FAKE[:1], excess=True).compute()


@pytest.mark.filterwarnings("ignore:The ``compute`` method")
def test_a_feature_network_is_run_for_evaluation_and_left_alone():
    layers = torch.nn.Linear(2, 5), torch.nn.BatchNorm1d(5), torch.nn.Dropout()
    network = torch.nn.Sequential(*layers)
    layers[0].eval()
    frozen = copy.deepcopy(network).eval().requires_grad_(False)
    metric = filled(feature=network)
    assert metric.compute().item() == reference(frozen(REAL), frozen(FAKE))
    assert [layer.training for layer in layers] == [False, True, True]
    torch.testing.assert_close(network.state_dict(), frozen.state_dict())
    assert not list(metric.parameters())
    metric.load_state_dict(version_1_state())
    assert metric.compute() == 5


def test_bad_features():
    with pytest.raises(TypeError, match="feature must be"):
        WassersteinMetric(feature=2048)
    with pytest.raises(ValueError, match="output of feature must be real, with shape"):
        filled(feature=lambda batch: batch[:, :, None])


@pytest.mark.filterwarnings("error")
def test_transposed_samples_get_advice_that_works():
    metric = filled(REAL.T, FAKE.T)
    metric.update(FAKE.T, real=False)
    with pytest.warns(UserWarning, match=r"Pass samples\.T to update"):
        metric.compute()
    confirmed = filled(REAL.T, FAKE.T, feature=torch.nn.Identity())
    assert confirmed.compute().item() == reference(REAL.T, FAKE.T)
    assert filled(points(26, 9), points(3, 9)).compute() > 0


def test_the_examples_of_inherited_methods():
    failed, tried = doctest.testmod(sys.modules[WassersteinMetric.reset.__module__])
    assert tried and not failed
