"""The demo: a simulated town's files, run as any site is."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mainswatch.assess.town.story import write_town
from mainswatch.errors import InputError
from mainswatch.evidence.recording import Progress, no_progress
from mainswatch.files import replacing, write_text
from mainswatch.model.provenance import hash_file
from mainswatch.precompile import PRECOMPILER
from mainswatch.report.pages import write_story
from mainswatch.site.config import load_site
from mainswatch.site.running import SiteRun, run_site

SITE, REPORT = "SITE.toml", "report.html"
CHECKSUMS = ".mainswatch-demo"
"""The hashes of the files that the demo wrote. It replaces no other."""


def write_demo(folder: Path, progress: Progress = no_progress) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder for the demo.")
    progress("Simulating the town", None)
    with tempfile.TemporaryDirectory() as scratch:
        write_town(draft := Path(scratch))
        made = {path.relative_to(draft): hash_file(path).sha256 for path in draft.rglob("*") if path.is_file()}
        results = [Path(REPORT), *(feed.model_path.relative_to(draft) for feed in load_site(draft / SITE).feeds)]
        _check_ours(folder, made, results)
        for name in made:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (draft / name).open("rb") as source, replacing(folder / name) as target:
                shutil.copyfileobj(source, target)
    write_text(folder / CHECKSUMS, "".join(f"{digest}\n" for digest in sorted(made.values())))


def run_demo(folder: Path, progress: Progress = no_progress) -> SiteRun:
    PRECOMPILER.also = ("network", "meters")
    run = run_site(load_site(folder / SITE), for_report=True, progress=progress)
    write_story(folder / REPORT, run.story)
    return run


def introduction(folder: Path) -> Iterator[str]:
    yield f"Everything here is simulated: the town, its data and the attack. The files are in {folder}.\n"
    yield "Learning what is normal, then scanning one week. A first run also compiles, which takes up to a minute.\n\n"


def next_steps(folder: Path) -> Iterator[str]:
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    week = folder / "hill" / "plant-week.csv"
    yield "\nTry next:\n"
    for words in (("run", folder / SITE), ("inspect", week), ("scan", folder / "models" / "Hill.process.model", week)):
        yield f"  mainswatch {join(list(map(str, words)))}\n"


def _check_ours(folder: Path, made: dict[Path, str], results: list[Path]) -> None:
    checksums = folder / CHECKSUMS
    ours = {*made.values(), *(checksums.read_text(errors="replace").split() if checksums.is_file() else ())}
    for name in [*made, *([] if checksums.is_file() else results)]:
        if (path := folder / name).exists() and not (path.is_file() and hash_file(path).sha256 in ours):
            raise InputError(
                f"{path}: the demo would replace this file, which is not as the demo left it. "
                "Move it away, or choose another folder with -o."
            )
