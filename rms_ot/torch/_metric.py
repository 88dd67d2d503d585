"""The ``WassersteinMetric`` and ``Wasserstein2Metric`` metrics."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from rms_ot.torch._layer import Wasserstein

_FORMAT_VERSION = 1


class WassersteinMetric(Metric):
    """The p-Wasserstein distance between all real and all generated samples seen, on every rank.

    Args:
        p, metric, powered, eps, method, threads: As for ``Wasserstein``.
        reset_real_features: False keeps the real samples over ``reset``, as in torchmetrics' FID.
        **kwargs: Options of ``torchmetrics.Metric``.

    Example:
        >>> metric = WassersteinMetric(p=1, metric="cityblock")
        >>> metric.update(torch.zeros(4, 2), real=True)
        >>> metric.update(torch.tensor([[3.0, 4.0]]), real=False)
        >>> metric.compute()
        tensor(7.)
    """

    is_differentiable = False
    higher_is_better = False
    full_state_update = False
    plot_lower_bound = 0.0

    real_samples: list[Tensor]
    fake_samples: list[Tensor]
    precision: Tensor  # bits in the result: 64 once any sample is float64
    format_version: Tensor

    def __init__(
        self,
        p: float = 2,
        metric: str = "euclidean",
        powered: bool = False,
        *,
        eps: float = 0.0,
        method: str = "multiscale",
        reset_real_features: bool = True,
        threads: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.distance = Wasserstein(p, metric, powered, eps=eps, method=method, threads=threads)
        self.reset_real_features = reset_real_features
        self.add_state("real_samples", [], dist_reduce_fx=None)
        self.add_state("fake_samples", [], dist_reduce_fx=None)
        self.add_state("precision", torch.tensor(32), dist_reduce_fx="max")
        self.add_state("format_version", torch.tensor(_FORMAT_VERSION), dist_reduce_fx="max")

    def update(self, samples: Tensor, real: bool) -> None:
        """Keep a copy of (n, d) samples, as real or as generated ones."""
        self._check(samples)
        (self.real_samples if real else self.fake_samples).append(samples.detach().clone())
        if samples.dtype == torch.float64:
            self.precision = torch.full_like(self.precision, 64)

    def forward(self, samples: Tensor, real: bool) -> None:
        """The same as ``update``: a batch from one side has no distance of its own."""
        self.update(samples, real)

    def compute(self) -> Tensor:
        """The distance, as float64 if any sample was and otherwise as float32."""
        real, fake = _joined(self.real_samples, "cpu"), _joined(self.fake_samples, "cpu")
        if not len(real) or not len(fake):
            raise ValueError(
                f"got {len(real)} real and {len(fake)} generated samples; "
                "call update with real=True and with real=False before compute"
            )
        dtype = torch.float64 if self.precision == 64 else torch.float32
        return self.distance(real, fake).to(dtype).to(self.device)

    def reset(self) -> None:
        """Forget the generated samples, and the real ones unless told to keep them."""
        kept = [] if self.reset_real_features else list(self.real_samples)
        super().reset()
        self.real_samples = kept
        if any(batch.dtype == torch.float64 for batch in kept):
            self.precision = torch.full_like(self.precision, 64)

    def plot(self, val: Tensor | Sequence[Tensor] | None = None, ax: Any = None) -> Any:
        """Plot one value or a series, by default that of ``compute``. Gives the figure and axes."""
        return self._plot(val, ax)

    def sync(
        self,
        dist_sync_fn: Callable[..., Any] | None = None,
        process_group: Any = None,
        should_sync: bool = True,
        distributed_available: Callable[..., Any] | None = None,
    ) -> None:
        """Gather the samples of all ranks, whatever their counts and dtypes."""
        is_available = distributed_available or self.distributed_available_fn
        if self._is_synced or not (should_sync and is_available()):
            super().sync(dist_sync_fn, process_group, should_sync, distributed_available)
            return
        # Ranks must offer equally many tensors of one dtype, also those that saw no samples.
        local = {name: getattr(self, name) for name in ("real_samples", "fake_samples")}
        for name, batches in local.items():
            setattr(self, name, [_joined(batches, self.device)])
        super().sync(dist_sync_fn, process_group, should_sync, distributed_available)
        self._cache = (self._cache or {}) | local

    def _load_from_state_dict(self, state_dict: dict, prefix: str, *rest: Any, **more: Any) -> None:
        if state_dict.get(prefix + "format_version", 0) > _FORMAT_VERSION:
            raise ValueError("this metric's state was saved by a newer rms_ot; upgrade to load it")
        super()._load_from_state_dict(state_dict, prefix, *rest, **more)
        self._computed = None

    def _check(self, samples: Tensor) -> None:
        if not isinstance(samples, Tensor):
            raise TypeError(f"samples must be a tensor, got {type(samples).__name__}")
        if samples.ndim != 2 or samples.shape[1] == 0 or samples.is_complex():
            raise ValueError(
                "samples must be real, with shape (n, d), as flatten(1) makes of images; "
                f"got {samples.dtype} with shape {tuple(samples.shape)}"
            )
        for earlier in (*self.real_samples[:1], *self.fake_samples[:1]):
            if earlier.shape[1] != samples.shape[1]:
                raise ValueError(
                    f"samples have {samples.shape[1]} coordinates, "
                    f"but earlier ones had {earlier.shape[1]}"
                )
        bad_rows = (~samples.isfinite().all(dim=1)).nonzero()
        if len(bad_rows):
            raise ValueError(f"samples must be finite, but row {bad_rows[0].item()} is not")


class Wasserstein2Metric(WassersteinMetric):
    """``WassersteinMetric`` for p = 2 in the Euclidean metric, with ``squared`` for ``powered``.

    Example:
        >>> metric = Wasserstein2Metric()
        >>> metric.update(torch.zeros(4, 2), real=True)
        >>> metric.update(torch.tensor([[3.0, 4.0]]), real=False)
        >>> metric.compute()
        tensor(5.)
    """

    def __init__(
        self,
        eps: float = 0.0,
        method: str = "multiscale",
        squared: bool = False,
        reset_real_features: bool = True,
        *,
        threads: int | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            2,
            "euclidean",
            squared,
            eps=eps,
            method=method,
            reset_real_features=reset_real_features,
            threads=threads,
            **kwargs,
        )


def _joined(batches: list[Tensor], device: torch.device | str) -> Tensor:
    parts = [batch.to(device).double() for batch in batches if len(batch)]
    return torch.cat(parts) if parts else torch.empty(0, 0, dtype=torch.float64, device=device)
