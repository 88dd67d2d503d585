"""Flow matching, with the noise in each batch paired to the data at random or by transport.

Optimal pairs give nearly straight paths, so a sample needs far fewer steps of the solver.
Run ``python examples/flow_matching.py``; it needs the ``torch`` and ``plot`` extras and no GPU.
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

import rms_ot
from rms_ot.torch import Wasserstein2

BATCH = 256
WIDTH = 64
EULER_STEPS = (1, 2, 4, 32)


def optimal_partners(noise: Tensor, data: Tensor) -> Tensor:
    """``data`` in the order that is closest to ``noise``. Items may be images, or of any shape."""
    matching = rms_ot.solve(noise.flatten(1), data.flatten(1)).matching
    return data[torch.as_tensor(matching, device=data.device)]


def random_partners(noise: Tensor, data: Tensor) -> Tensor:
    return data


def spiral(n: int) -> Tensor:
    """Samples of a noisy spiral of one and a half turns."""
    angle = 3 * math.pi * torch.rand(n, 1).sqrt()
    return 0.4 * angle * torch.cat([angle.cos(), angle.sin()], dim=1) + 0.1 * torch.randn(n, 2)


def train(partners: Callable[[Tensor, Tensor], Tensor], steps: int) -> nn.Module:
    """Fit the velocity, at a place and a time, of the straight lines between partners."""
    hidden = [layer for size in (3, WIDTH, WIDTH) for layer in (nn.Linear(size, WIDTH), nn.SiLU())]
    velocity = nn.Sequential(*hidden, nn.Linear(WIDTH, 2))
    optimiser = torch.optim.Adam(velocity.parameters(), lr=1e-2, fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, steps)
    for _ in range(steps):
        noise, time = torch.randn(BATCH, 2), torch.rand(BATCH, 1)
        data = partners(noise, spiral(BATCH))
        predicted = velocity(torch.cat([torch.lerp(noise, data, time), time], dim=1))
        optimiser.zero_grad()
        nn.functional.mse_loss(predicted, data - noise).backward()
        optimiser.step()
        schedule.step()
    return velocity.requires_grad_(False)


def follow(velocity: nn.Module, noise: Tensor, steps: int) -> Tensor:
    """The paths that Euler's method takes from the noise, as (steps + 1, n, 2)."""
    path = [noise]
    for step in range(steps):
        time = torch.full((len(noise), 1), step / steps)
        path.append(path[-1] + velocity(torch.cat([path[-1], time], dim=1)) / steps)
    return torch.stack(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2000, help="training steps for each pairing")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("flow_matching.png"))
    arguments = parser.parse_args()
    if arguments.steps < 1:
        parser.error("--steps must be at least 1")
    if not arguments.output.parent.is_dir():
        parser.error(f"--output: there is no folder {arguments.output.parent}")
    torch.manual_seed(arguments.seed)
    torch.set_num_threads(1)  # this network is too small to gain from more

    real, noise = spiral(4000), torch.randn(4000, 2)
    print(f"W2 to the data, by the number of Euler steps: {EULER_STEPS}")
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    pairings = {"random": random_partners, "optimal": optimal_partners}
    for (name, partners), axes in zip(pairings.items(), figure.subplots(1, 2), strict=True):
        velocity = train(partners, arguments.steps)
        paths = [follow(velocity, noise, steps) for steps in EULER_STEPS]
        distances = Wasserstein2(reduction="none")(torch.stack([each[-1] for each in paths]), real)
        print(f"{name} pairs:", *(f"{distance:.3f}" for distance in distances), flush=True)
        finest = paths[-1].numpy()
        axes.scatter(*finest[-1].T, s=2, linewidths=0)
        axes.plot(finest[:, :60, 0], finest[:, :60, 1], color="0.3", linewidth=0.6)
        axes.set(aspect="equal", title=f"Samples and their paths, from {name} pairs")
    figure.savefig(arguments.output, dpi=110)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
