"""The encoder, the generator and the joint discriminator. All take and give batches by time by channels."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import safetensors.torch
import torch
from torch import Tensor, nn
from torch.nn import functional

from mainswatch.evidence.arrays import Floats

REFILLS = 3
WIDEST = 5.0
"""The networks see no reading further than this many deviations from its mean, or one wild tag would spoil the
reconstruction of all the others. Residuals are taken from the true readings."""


class ConvRecurrentBlock(nn.Module):
    """A convolution over time, a GRU, and a dense layer that reads both. A linear path runs beside them."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(inputs, hidden, kernel_size=3, padding=1, padding_mode="replicate")
        self.recurrence = nn.GRU(hidden, hidden // 2, batch_first=True)
        self.mix = nn.Linear(inputs + hidden + hidden // 2, hidden)
        self.out = nn.Linear(inputs + hidden, outputs)

    def forward(self, batch: Tensor) -> Tensor:
        local = functional.leaky_relu(self.convolution(batch.transpose(1, 2)).transpose(1, 2), 0.2)
        lasting, _ = self.recurrence(local)
        mixed = functional.leaky_relu(self.mix(torch.cat([batch, local, lasting], dim=2)), 0.2)
        result: Tensor = self.out(torch.cat([batch, mixed], dim=2))
        return result


class Networks(nn.Module):
    def __init__(self, tags: int, hidden: int, latent: int) -> None:
        super().__init__()
        self.encoder = ConvRecurrentBlock(tags, hidden, latent)
        self.generator = ConvRecurrentBlock(latent, hidden, tags)
        self.discriminator = ConvRecurrentBlock(tags + latent, hidden // 2, 1)

    def realness(self, windows: Tensor, codes: Tensor) -> Tensor:
        """The logit that each pair is a real window with its encoding, and not a code with its generated window."""
        logits: Tensor = self.discriminator(torch.cat([windows, codes], dim=2))
        return logits.mean(dim=(1, 2))

    def judge(self, windows: Floats) -> tuple[Floats, Floats]:
        """G(E(x)), and the discriminator's cross-entropy against "real".

        A missing reading starts at its tag's mean in the window, and is then refilled from the reconstruction.
        """
        with torch.inference_mode(), one_thread():
            given = torch.from_numpy(windows).to(next(self.parameters()).device)
            missing, batch = given.isnan(), prepared(given)
            holed = missing.flatten(1).any(dim=1)
            for _ in range(REFILLS if holed.any() else 0):
                batch[holed] = torch.where(missing[holed], self.generator(self.encoder(batch[holed])), batch[holed])
            codes = self.encoder(batch)
            rebuilt, doubt = self.generator(codes), functional.softplus(-self.realness(batch, codes))
            return np.nan_to_num(rebuilt.cpu().numpy()), np.nan_to_num(doubt.cpu().numpy())

    def weights(self) -> bytes:
        return safetensors.torch.save({name: tensor.cpu().clone() for name, tensor in self.state_dict().items()})


def prepared(windows: Tensor) -> Tensor:
    windows = windows.clamp(-WIDEST, WIDEST)
    return torch.where(windows.isnan(), windows.nanmean(dim=1, keepdim=True).nan_to_num(), windows)


def device() -> torch.device:
    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain little from more, and their results then do not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def load_networks(weights: bytes, tags: int, hidden: int, latent: int) -> Networks:
    """Raises ValueError unless `weights` are safetensors of just these sizes."""
    try:
        tensors = {name: tensor.float() for name, tensor in safetensors.torch.load(weights).items()}
        with torch.device("meta"):  # allocates nothing, whatever sizes a file claims
            networks = Networks(tags, hidden, latent)
        networks.load_state_dict(tensors, assign=True)
    except (safetensors.SafetensorError, RuntimeError) as error:
        raise ValueError("the weights do not fit the networks") from error
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError("the weights are not finite")
    return networks.to(device()).eval()
