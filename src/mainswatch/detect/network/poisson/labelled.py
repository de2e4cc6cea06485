"""Learning a mode, or a few, for each kind of attack in an attack list."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mainswatch.detect.network.links import Links
from mainswatch.detect.network.mixture import Mixture, Training, choose_mixture, sparse_matrix
from mainswatch.detect.network.poisson.attack_modes import AttackModes
from mainswatch.detect.network.poisson.scoring import examine
from mainswatch.detect.network.sample import Counts, CountSampler
from mainswatch.detect.network.windows import Windows
from mainswatch.evidence.arrays import Floats, Ints, Times
from mainswatch.evidence.clock import to_nanos
from mainswatch.evidence.incident import Attack
from mainswatch.evidence.wording import counted, one_line

NORMAL = -1
MOST_KINDS, MOST_MODES_EACH, MOST_SHAPES_EACH = 12, 3, 200
FULL = 0.5
"""A window stands for its attack if it has this share of the excess of that attack's fullest window."""


def label_windows(times: Times, step: int, attacks: Sequence[Attack]) -> Ints:
    """For each window, the attack that it overlaps, or NORMAL."""
    labels = np.full(len(times), NORMAL)
    for number, attack in enumerate(attacks):
        labels[(times + step > to_nanos(attack.start, "UTC")) & (times < to_nanos(attack.end, "UTC"))] = number
    return labels


def kind_of(attack: Attack) -> str:
    return one_line(attack.description).strip() or "attack"


@dataclass(frozen=True, eq=False)
class KnownAttacks:
    modes: AttackModes
    mixture: Mixture
    """The normal modes, and then those of `modes`."""

    @classmethod
    def learn(
        cls,
        history: Iterable[Windows],
        step: int,
        attacks: Sequence[Attack],
        links: Links,
        normal: Mixture,
        threshold: float,
        training: Training,
    ) -> "KnownAttacks":
        """From the attacks' windows that score above `threshold`, which are those that no normal mode covers."""
        sampler, found, calm = CountSampler(), dict[int, Floats](), 0
        for windows in history:
            labelled = label_windows(windows.times, step, attacks) != NORMAL
            calm += int(np.count_nonzero(~labelled))
            if labelled.any():
                result = examine(windows, links, normal.rates)
                chosen = labelled & (result.coverage.scores > threshold) & np.isfinite(result.shapes[:, 0])
                sampler.add_windows(windows, links.count(windows), chosen)
                found |= dict(zip(windows.numbers[chosen].tolist(), result.shapes[chosen], strict=True))
        sample = sampler.sample
        labels = label_windows(sample.numbers * step, step, attacks)
        shapes = np.array([found[number] for number in sample.numbers.tolist()]).reshape(-1, 2)
        fullest = np.full(len(attacks), -np.inf)
        np.maximum.at(fullest, labels, shapes[:, 0])
        full = shapes[:, 0] >= fullest[labels] + np.log(FULL)
        kinds = np.array([kind_of(attack) for attack in attacks], object)[labels]
        names, examples, modes = list[str](), [shapes[:0]], [labels[:0]]
        weights, rates = [normal.weights * calm], [normal.rates]
        for kind, count in Counter(kinds.tolist()).most_common(MOST_KINDS):
            own = full & (kinds == kind)
            matrix = sparse_matrix(sample.select(own), len(links) + 1)
            mixture = choose_mixture(matrix, MOST_MODES_EACH, training)[0]
            some = slice(None, None, -(-int(own.sum()) // MOST_SHAPES_EACH))
            examples.append(shapes[own][some])
            modes.append(len(names) + mixture.log_joint(matrix).argmax(axis=1)[some])
            names += [kind] * len(mixture)
            weights.append(mixture.weights * count * len(found) / len(sample))
            rates.append(mixture.rates)
        whole = Mixture(np.concatenate(weights) / np.concatenate(weights).sum(), np.vstack(rates))
        return cls(AttackModes(tuple(names), np.vstack(examples), np.concatenate(modes)), whole)

    def captions(self, sample: Counts, labels: Ints, attacks: Sequence[Attack]) -> list[str]:
        """For each mode: what it is, and how the windows of `sample` that fall to it were labelled."""
        members = self.mixture.log_joint(sparse_matrix(sample, self.mixture.rates.shape[1])).argmax(axis=1)
        names = [None] * (len(self.mixture) - len(self.modes.names)) + list[str | None](self.modes.names)
        captions = []
        for mode, name in enumerate(names):
            own = ["normal" if at == NORMAL else kind_of(attacks[at]) for at in labels[members == mode].tolist()]
            parts = [f"{count / len(own):.0%} {kind}" for kind, count in Counter(own).most_common(5)]
            what = "This is normal traffic." if name is None else f"This is a {name} mode, which alarms."
            captions.append(f"{what} Make-up of its {counted(len(own), 'window')}: {', '.join(parts) or 'none'}.")
        return captions
