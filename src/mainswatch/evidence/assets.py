"""The assets in some data against those that a model knows."""

from collections.abc import Sequence

from mainswatch.errors import InputError
from mainswatch.evidence.base import Kind, asset_key
from mainswatch.evidence.wording import counted, listed

NOUNS = {"process": ("tag", "plant"), "meters": ("meter", "fleet"), "network": ("host", "network")}
"""For each kind, what one asset is called, and all of them together."""


def new_assets(kind: Kind, known: Sequence[str], names: Sequence[str], label: str) -> list[str]:
    """Those of `names` that the model does not know. Data that shares too few with it is refused."""
    if known and known == names:
        return []
    keys = set(map(asset_key, known))
    new = [name for name in names if asset_key(name) not in keys]
    shared = len(names) - len(new)
    if 2 * shared < min(len(keys), len(names)) or not shared:
        noun, whole = NOUNS[kind]
        raise InputError(
            f"{label}: this looks like another {whole}: it has {shared or 'none'} of the model's "
            f"{counted(len(keys), noun)}. The model knows {listed(known, 3)}; the data has {listed(new, 3)}. "
            f"Use a model that learned from this {whole}."
        )
    return new


def asset_warnings(kind: Kind, unread: Sequence[str], new: Sequence[str]) -> list[str]:
    noun, found = NOUNS[kind][0], []
    if unread:
        found.append(f"No readings for {counted(len(unread), noun)} that the model knows: {listed(unread)}.")
    if new:
        fate = "judged once it has a past" if kind == "meters" else "not judged until you learn again"
        found.append(f"{counted(len(new), 'new ' + noun)}, each {fate}: {listed(new)}.")
    return found
