"""What version 0.1.0 offered and stored still works. The files in released/ never change.

``signatures.json`` lists each public callable's parameters, as name, kind and default.
``metric-state-v1.pt`` is the ``state_dict()`` of a persistent ``Wasserstein2Metric``.
"""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest
import torch

from rms_ot.torch import Wasserstein2, Wasserstein2Metric, WassersteinMetric

RELEASED = Path(__file__).parent / "released"
SIGNATURES = json.loads((RELEASED / "signatures.json").read_text())


@pytest.mark.parametrize("name", SIGNATURES)
def test_released_parameters_keep_their_places_and_defaults(name):
    module, _, attribute = name.rpartition(".")
    assert attribute in pkgutil.resolve_name(module).__all__
    signature = inspect.signature(pkgutil.resolve_name(name))
    today = signature.parameters
    for place, (parameter, kind, default) in enumerate(SIGNATURES[name]):
        if kind.startswith("VAR_"):
            assert kind in [each.kind.name for each in today.values()]
            continue
        assert today[parameter].kind.name in (kind, "POSITIONAL_OR_KEYWORD"), parameter
        if kind != "KEYWORD_ONLY":
            assert list(today)[place] == parameter
        if default is not None:
            assert repr(today[parameter].default) == default, parameter
    required = [p for p, kind, default in SIGNATURES[name] if not default and "VAR_" not in kind]
    signature.bind(**dict.fromkeys(required))


@pytest.mark.filterwarnings("ignore:The ``compute`` method")
@pytest.mark.parametrize("make", [Wasserstein2Metric, WassersteinMetric])
def test_a_version_1_metric_state_loads_whole(make):
    stored = torch.load(RELEASED / "metric-state-v1.pt", weights_only=True)
    metric = make()
    metric.load_state_dict(stored)
    value = metric.compute()
    assert (value.item(), value.dtype) == (5.0, torch.float64)
    metric.persistent(True)
    torch.testing.assert_close(dict(metric.state_dict()), dict(stored), rtol=0, atol=0)


def test_a_layer_pickled_with_the_released_attributes_still_runs():
    attributes = {"eps": 0.0, "method": "multiscale", "reduction": "mean", "differentiable": False}
    layer = Wasserstein2.__new__(Wasserstein2)
    layer.__setstate__(vars(torch.nn.Module()) | attributes | {"squared": True})
    assert layer(torch.zeros(1, 2), torch.tensor([[3.0, 4.0]])) == 25
