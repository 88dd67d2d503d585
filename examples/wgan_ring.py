"""Train a WGAN-GP on a ring of eight Gaussians, and follow its exact distances and their excess.

Run ``python examples/wgan_ring.py``; it needs the ``torch`` and ``plot`` extras and no GPU.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor, nn

from rms_ot.torch import Wasserstein, WassersteinMetric

LATENT = 2
WIDTH = 64
BATCH = 256
CRITIC_STEPS = 3
PENALTY = 0.1
EVALUATIONS = 10
POWERS = {"W1": 1, "W2": 2}

Scores = dict[str, float]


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


def train(generator: nn.Module, critic: nn.Module, steps: int) -> Iterator[int]:
    """Train both networks, pausing to yield the step number whenever it is time to evaluate."""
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


def plot(real: Tensor, fake: Tensor, scores: dict[int, Scores], floors: Scores) -> Figure:
    figure = Figure(figsize=(12, 3.9), layout="constrained")
    samples, distances, excesses = figure.subplots(1, 3, width_ratios=(1, 1.2, 1.2))
    samples.scatter(*real.T.numpy(), s=5, linewidths=0, color="0.6", label="real")
    samples.scatter(*fake.T.numpy(), s=2.5, linewidths=0, alpha=0.6, color="C3", label="generated")
    samples.set(aspect="equal", title=f"{len(real):,} samples of each, after training")
    samples.legend(loc="center", markerscale=4, frameon=False)

    steps = list(scores)
    curves = {name: [each[name] for each in scores.values()] for name in scores[0]}
    for name, color in zip(POWERS, ("C0", "C1"), strict=True):
        distances.plot(steps, curves[name], "o-", color=color, label=name)
        distances.axhline(floors[name], color=color, linestyle="--", label=f"{name}, real samples")
        excesses.plot(steps, curves[f"{name} excess"], "o-", color=color, label=name)
    distances.plot(steps, curves["critic"], "s:", color="0.4", label="the critic's estimate of W1")
    distances.set_yscale("log", nonpositive="mask")  # the critic's estimate may be negative
    excesses.axhline(0, color="0.4", linestyle="--", label="a perfect generator, on average")
    excesses.set_yscale("symlog", linthresh=0.1)
    for axes, title in ((distances, "Distance from the real samples"), (excesses, "Excess")):
        axes.set(xlabel="generator steps", title=title)
        axes.legend(frameon=False)
    return figure


def shown(scores: Scores) -> str:
    return ", ".join(f"{name} = {value:.3f}" for name, value in scores.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=2500, help="generator steps")
    parser.add_argument("--samples", type=int, default=4000, help="samples in each evaluation")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=Path("wgan_ring.png"))
    arguments = parser.parse_args()
    if arguments.steps < 1 or arguments.samples < 2:
        parser.error("--steps must be at least 1, and --samples at least 2")
    if not arguments.output.parent.is_dir():
        parser.error(f"--output: there is no folder {arguments.output.parent}")
    torch.manual_seed(arguments.seed)
    torch.set_num_threads(1)  # these networks are too small to gain from more

    generator, critic = network(LATENT, 2), network(2, 1)
    real, noise = ring(arguments.samples), torch.randn(arguments.samples, LATENT)
    # Even a perfect generator scores this much, since two samples fill the modes unequally.
    fresh = torch.stack([ring(len(real)) for _ in range(4)])
    floors = {name: Wasserstein(p)(real, fresh).item() for name, p in POWERS.items()}
    print(f"floor: {shown(floors)}")

    metrics = {
        name + suffix: WassersteinMetric(p, reset_real_features=False, excess=bool(suffix))
        for suffix in ("", " excess")
        for name, p in POWERS.items()
    }
    for metric in metrics.values():
        metric.update(real, real=True)
    scores: dict[int, Scores] = {}
    for step in train(generator, critic, arguments.steps):
        with torch.no_grad():
            fake = generator(noise)
            scores[step] = {"critic": (critic(real).mean() - critic(fake).mean()).item()}
        for name, metric in metrics.items():
            metric.update(fake, real=False)
            scores[step][name] = metric.compute().item()
            metric.reset()
        print(f"step {step}: {shown(scores[step])}", flush=True)
    plot(real, fake, scores, floors).savefig(arguments.output, dpi=100)
    print(f"wrote {arguments.output}")


if __name__ == "__main__":
    main()
