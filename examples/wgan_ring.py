"""Train a WGAN-GP on a ring of eight Gaussians, and follow its progress with the exact W2.

Run ``python examples/wgan_ring.py``; it needs the ``torch`` and ``plot`` extras and no GPU.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

from rms_ot.torch import Wasserstein2, Wasserstein2Metric

LATENT = 2
WIDTH = 64
BATCH = 256
CRITIC_STEPS = 3
PENALTY = 0.1
EVALUATIONS = 10


def ring(n: int) -> Tensor:
    """Samples of eight modes with deviation 0.05, on a circle of radius 2."""
    angle = torch.randint(8, (n,)) * (math.pi / 4)
    return 2 * torch.stack([angle.cos(), angle.sin()], dim=1) + 0.05 * torch.randn(n, 2)


def network(inputs: int, outputs: int) -> nn.Module:
    layers: list[nn.Module] = []
    for size in (inputs, WIDTH, WIDTH):
        layers += [nn.Linear(size, WIDTH), nn.ReLU()]
    return nn.Sequential(*layers, nn.Linear(WIDTH, outputs))


def critic_loss(critic: nn.Module, real: Tensor, fake: Tensor) -> Tensor:
    """The WGAN loss, with a penalty on slopes other than 1 between real and generated points."""
    between = torch.lerp(real, fake, torch.rand(len(real), 1)).requires_grad_()
    (slope,) = torch.autograd.grad(critic(between).sum(), between, create_graph=True)
    on_real, on_fake = critic(torch.cat([real, fake])).chunk(2)
    return on_fake.mean() - on_real.mean() + PENALTY * (slope.norm(dim=1) - 1).square().mean()


def train(generator: nn.Module, steps: int) -> Iterator[int]:
    """Train the generator, pausing to yield the step number whenever it is time to evaluate."""
    critic = network(2, 1)
    optimisers = for_generator, for_critic = [
        torch.optim.Adam(model.parameters(), lr=rate, betas=(0.0, 0.9), fused=True)
        for model, rate in ((generator, 1e-3), (critic, 3e-3))
    ]
    schedules = [torch.optim.lr_scheduler.LinearLR(each, 1.0, 0.0, steps) for each in optimisers]
    # Evaluations are closer together early on, when most changes.
    pauses = {round(steps * (k / EVALUATIONS) ** 2) for k in range(1, EVALUATIONS + 1)}
    yield 0
    for step in range(1, steps + 1):
        with torch.no_grad():
            batches = generator(torch.randn(CRITIC_STEPS, BATCH, LATENT))
        for fake in batches:
            for_critic.zero_grad()
            critic_loss(critic, ring(BATCH), fake).backward()
            for_critic.step()
        for_generator.zero_grad()
        (-critic(generator(torch.randn(BATCH, LATENT))).mean()).backward()
        for_generator.step()
        for schedule in schedules:
            schedule.step()
        if step in pauses:
            yield step


def plot(real: Tensor, fake: Tensor, curve: dict[int, float], floor: float) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    samples, progress = figure.subplots(1, 2, width_ratios=(1, 1.3))
    samples.scatter(*real.T.numpy(), s=4, linewidths=0, color="0.6", label="real")
    samples.scatter(*fake.T.numpy(), s=1.5, linewidths=0, alpha=0.5, label="generated")
    samples.set(aspect="equal", title=f"{len(real):,} samples of each, after training")
    samples.legend(loc="center", markerscale=4, frameon=False)
    progress.plot(list(curve), list(curve.values()), marker="o", label="generated against real")
    progress.axhline(floor, color="0.4", linestyle="--", label="floor: real against real")
    progress.set(xlabel="generator steps", ylabel="W2", title="Exact 2-Wasserstein distance")
    progress.set_ylim(bottom=0)
    progress.legend(frameon=False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2500, help="generator steps")
    parser.add_argument("--samples", type=int, default=10_000, help="samples in each evaluation")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("wgan_ring.png"))
    arguments = parser.parse_args()
    if min(arguments.steps, arguments.samples) < 1:
        parser.error("--steps and --samples must be at least 1")
    if not arguments.output.parent.is_dir():
        parser.error(f"--output: there is no folder {arguments.output.parent}")
    torch.manual_seed(arguments.seed)
    torch.set_num_threads(1)  # these networks are too small to gain from more

    generator = network(LATENT, 2)
    real, noise = ring(arguments.samples), torch.randn(arguments.samples, LATENT)
    # Even a perfect generator scores this much, since two samples fill the modes unequally.
    floor = Wasserstein2()(real, torch.stack([ring(len(real)) for _ in range(4)])).item()
    print(f"floor: W2 = {floor:.3f}")

    metric = Wasserstein2Metric(reset_real_features=False)
    metric.update(real, real=True)
    curve = {}
    for step in train(generator, arguments.steps):
        with torch.no_grad():
            fake = generator(noise)
        metric.update(fake, real=False)
        curve[step] = metric.compute().item()
        metric.reset()
        print(f"step {step}: W2 = {curve[step]:.3f}", flush=True)
    plot(real, fake, curve, floor).savefig(arguments.output, dpi=110)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
