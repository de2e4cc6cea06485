"""A mixture of products of Poisson distributions, fitted by mini-batch EM with Adam steps."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mainswatch.detect.network.sample import Counts
from mainswatch.evidence.arrays import Floats

LEAST_RATE = 1e-3
"""No rate falls below this, or one stray packet would rule a mode out."""
PATIENCE = 2
"""How many more modes are tried after the best so far."""


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Floats
    rates: Floats
    """Modes by links: the packets expected in a window."""

    def __post_init__(self) -> None:
        shaped = self.rates.ndim == 2 and self.rates.size and self.weights.shape == self.rates.shape[:1]
        if not shaped or self.rates.dtype != np.float64 or not ((self.rates > 0) & (self.rates < 1e9)).all():
            raise ValueError("the mixture is not valid")

    def __len__(self) -> int:
        return len(self.weights)

    def log_joint(self, matrix: Any) -> Floats:
        """Windows by modes: ln p(X, k), but for the factorials, which no mode can change."""
        joint: Floats = matrix @ np.log(self.rates).T - self.rates.sum(axis=1) + np.log(self.weights)
        return joint


@dataclass(frozen=True)
class Training:
    steps: int = 300
    batch: int = 256
    learning_rate: float = 0.05
    seed: int = 0


def sparse_matrix(counts: Counts, width: int) -> Any:
    from scipy.sparse import csr_array

    return csr_array((counts.counts.astype(np.float64), counts.columns.copy(), counts.edges), (len(counts), width))


def choose_mixture(matrix: Any, most: int, training: Training) -> tuple[Mixture, list[float]]:
    """The mixture of up to `most` modes with the lowest BIC, and the BIC of one mode, two modes and so on."""
    fits, criteria = [], list[float]()
    for modes in range(1, most + 1):
        fits.append(fit_mixture(matrix, modes, training))
        criteria.append(_bic(fits[-1], matrix))
        if modes - 1 - np.argmin(criteria) >= PATIENCE:
            break
    return fits[np.argmin(criteria)], criteria


def fit_mixture(matrix: Any, modes: int, training: Training) -> Mixture:
    """Fit up to `modes` modes, the commonest first, to a matrix of windows by links. It may be sparse."""
    random = np.random.default_rng(training.seed)
    start = _first_guess(matrix, modes, random)
    theta = np.log(np.column_stack([start.weights, start.rates]))  # a mode's logit, then its log rates
    adam = _Adam(theta.shape)
    for step in range(training.steps):
        whole = matrix.shape[0] <= training.batch
        batch = matrix if whole else matrix[random.integers(matrix.shape[0], size=training.batch)]
        mixture = _mixture(theta)
        shares = _softmax(mixture.log_joint(batch)) / batch.shape[0]
        mass = shares.sum(axis=0)
        gradient = np.column_stack([mass - mixture.weights, (batch.T @ shares).T - mass[:, None] * mixture.rates])
        theta += training.learning_rate * (1 - step / training.steps) * adam.direction(gradient)
        theta[:, 1:] = theta[:, 1:].clip(math.log(LEAST_RATE), math.log(1e8))
    return _mixture(theta[np.argsort(-theta[:, 0], kind="stable")])


class _Adam:
    """Kingma and Ba's moments. The large epsilon keeps a rare mode still in the batches that hold none of it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._mean, self._square, self._steps = np.zeros(shape), np.zeros(shape), 0

    def direction(self, gradient: Floats) -> Floats:
        self._steps += 1
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.001 * (gradient**2 - self._square)
        direction: Floats = self._mean / (1 - 0.9**self._steps)
        direction /= np.sqrt(self._square / (1 - 0.999**self._steps)) + 1e-3
        return direction


def _first_guess(matrix: Any, modes: int, random: np.random.Generator) -> Mixture:
    """Greedy k-means++ under the Poisson deviance, which gives rare but distinct traffic a mode of its own."""
    logs = matrix.copy()
    logs.data = logs.data * (np.log(logs.data) - 1)
    perfect = logs.sum(axis=1)
    background = np.clip(matrix.mean(axis=0), LEAST_RATE, 0.5)

    def deviance(rates: Floats) -> Floats:
        return np.asarray(np.maximum(perfect[:, None] - matrix @ np.log(rates).T + rates.sum(axis=1), 0))

    rates = np.maximum(matrix.mean(axis=0), LEAST_RATE)[None]
    for _ in range(1, modes):
        nearest = deviance(rates).min(axis=1) + 1e-12
        tried = matrix[random.choice(len(nearest), 8, p=nearest / nearest.sum())].toarray() + background
        best = np.minimum(deviance(tried), nearest[:, None]).sum(axis=0).argmin()
        rates = np.vstack([rates, tried[best]])
        for _ in range(2):
            members = np.eye(len(rates))[deviance(rates).argmin(axis=1)]
            members = members[:, members.any(axis=0)]
            rates = np.maximum((matrix.T @ members / members.sum(axis=0)).T, LEAST_RATE)
    sizes = np.bincount(deviance(rates).argmin(axis=1), minlength=len(rates)) + 1e-3
    return Mixture(sizes / sizes.sum(), rates)


def _mixture(theta: Floats) -> Mixture:
    return Mixture(np.maximum(_softmax(theta[:, 0]), 1e-12), np.exp(theta[:, 1:]))


def _softmax(logits: Floats) -> Floats:
    from scipy.special import softmax

    return np.asarray(softmax(logits, axis=-1))


def _bic(mixture: Mixture, matrix: Any) -> float:
    """Up to a constant. A rate that rests on the floor is not a free parameter."""
    likelihood = np.logaddexp.reduce(mixture.log_joint(matrix), axis=1).sum()
    free = np.count_nonzero(mixture.rates > 2 * LEAST_RATE) + len(mixture) - 1
    return float(free * math.log(matrix.shape[0]) - 2 * likelihood)
