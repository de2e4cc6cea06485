"""Adversarial training, stopped by the energy distance and the MMD."""

import copy
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from mainswatch.detect.process.bigan.discrepancy import Discrepancy, has_settled
from mainswatch.detect.process.bigan.networks import Networks, device, one_thread, prepared
from mainswatch.evidence.arrays import Floats
from mainswatch.evidence.recording import Progress

BATCH = 64
MOST_BATCHES, FEWEST_BATCHES = 100, 20
MAKERS_RATE, JUDGES_RATE = 2e-3, 3e-4
"""The discriminator learns more slowly, or it wins outright and its gradients undo the reconstruction."""
AVERAGING = 0.02
"""The networks that are kept are a running mean of those in training, with this weight on the latest."""
HIDDEN_SHARE = 0.15
"""The share of tags hidden from the encoder for the reconstruction term, so that it learns each from the others."""


@dataclass(frozen=True)
class TrainingPlan:
    hidden: int
    latent: int
    epochs: int
    patience: int
    reconstruction: float
    seed: int


@dataclass(frozen=True, eq=False)
class Trained:
    weights: bytes
    curve: list[Discrepancy]
    """After each epoch."""
    real: Floats
    generated: Floats


def train(windows: Floats, unseen: Floats, plan: TrainingPlan, progress: Progress) -> Trained:
    """Train on `windows`. After each epoch, compare generated windows with the `unseen` ones."""
    with torch.random.fork_rng(devices=[]), one_thread():
        torch.default_generator.manual_seed(plan.seed)  # every draw is made on the CPU
        trainer = _Trainer(torch.from_numpy(windows), plan)
        real = prepared(torch.from_numpy(unseen)).numpy()
        codes = trainer.draw(len(unseen))
        curve: list[Discrepancy] = []
        while len(curve) < plan.epochs and not has_settled(curve, plan.patience):
            progress("Training", len(curve) / plan.epochs)
            for _ in range(min(max(len(windows) // BATCH, FEWEST_BATCHES), MOST_BATCHES)):
                trainer.step()
            generated = trainer.kept.generator(codes).cpu().numpy()
            curve.append(Discrepancy.between(real, generated))
    return Trained(trainer.kept.weights(), curve, real, generated)


class _Trainer:
    def __init__(self, windows: Tensor, plan: TrainingPlan) -> None:
        self.plan, self.device, self.steps = plan, device(), 0
        self.windows, self.known = prepared(windows).to(self.device), ~windows.isnan().to(self.device)
        self.networks = networks = Networks(windows.shape[2], plan.hidden, plan.latent).to(self.device)
        self.kept = copy.deepcopy(networks).requires_grad_(False)
        self.makers = [*networks.encoder.parameters(), *networks.generator.parameters()]
        self.judges = list(networks.discriminator.parameters())
        groups = [{"params": self.makers, "lr": MAKERS_RATE}, {"params": self.judges, "lr": JUDGES_RATE}]
        self.optimiser = torch.optim.Adam(groups, betas=(0.5, 0.999), fused=True)

    def draw(self, count: int) -> Tensor:
        return torch.randn(count, self.windows.shape[1], self.plan.latent).to(self.device)

    def step(self) -> None:
        networks, chosen = self.networks, torch.randint(len(self.windows), (BATCH,))
        real, drawn = self.windows[chosen], self.draw(BATCH)
        if self.plan.reconstruction:
            shown = torch.rand(BATCH, 1, real.shape[2]).to(self.device) >= HIDDEN_SHARE
            codes, hidden_codes = networks.encoder(torch.cat([real, real * shown])).chunk(2)
            made, rebuilt = networks.generator(torch.cat([drawn, hidden_codes])).chunk(2)
            penalty = self.plan.reconstruction * ((rebuilt - real).abs() * self.known[chosen]).mean()
        else:
            codes, made, penalty = networks.encoder(real), networks.generator(drawn), torch.zeros(())
        of_real, of_made = networks.realness(torch.cat([real, made]), torch.cat([codes, drawn])).chunk(2)
        self.optimiser.zero_grad()
        # The discriminator tells the pairs apart; the encoder and the generator want each taken for the other.
        torch.autograd.backward((softplus(-of_real) + softplus(of_made)).mean(), inputs=self.judges, retain_graph=True)
        torch.autograd.backward((softplus(of_real) + softplus(-of_made)).mean() + penalty, inputs=self.makers)
        self.optimiser.step()
        self.steps += 1
        with torch.no_grad():
            for kept, latest in zip(self.kept.parameters(), networks.parameters(), strict=True):
                kept.lerp_(latest, max(AVERAGING, 1 / self.steps))
