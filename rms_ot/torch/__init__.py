"""The 2-Wasserstein distance as a torch layer and a torchmetrics metric.

Needs the ``torch`` extra. The layer alone does not need torchmetrics.
"""

from typing import TYPE_CHECKING, Any

try:
    from rms_ot.torch._layer import Wasserstein2
except ModuleNotFoundError as error:
    if error.name == "torch":
        error.msg = "rms_ot.torch needs torch: pip install 'rms-ot[torch]'"
    raise

if TYPE_CHECKING:
    from rms_ot.torch._metric import Wasserstein2Metric

__all__ = ["Wasserstein2", "Wasserstein2Metric"]


def __getattr__(name: str) -> Any:
    if name != "Wasserstein2Metric":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from rms_ot.torch._metric import Wasserstein2Metric
    except ModuleNotFoundError as error:
        if error.name == "torchmetrics":
            error.msg = "Wasserstein2Metric needs torchmetrics: pip install 'rms-ot[torch]'"
        raise
    return Wasserstein2Metric
