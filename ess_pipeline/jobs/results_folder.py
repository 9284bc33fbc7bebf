"""`results/<name>/` holds one whole study or campaign. A run replaces only what an earlier run wrote there."""

import csv
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ess_pipeline.errors import InputError, some
from ess_pipeline.files import read_json, write_json
from ess_pipeline.jobs.folders import RESULTS, STAMP
from ess_pipeline.study import Study
from ess_pipeline.study.sources import Data
from ess_pipeline.study.sweep import Campaign
from ess_pipeline.study.validate import input_files

#: Lists the files that a run wrote in a study's, a campaign's or a case's folder, with the checksums of those that a
#: user might edit. Format 1 has only their names.
WRITTEN = ".written.json"
#: In the results folder, so on its file system: the new study until it is whole, and the old until it is replaced.
SCRATCH = ".publishing"
CAMPAIGN_FILES = ("campaign.csv", "report.html")
DAY_TABLES = (
    "scenarios.csv", "setpoints.parquet", "generation.parquet", "balance.parquet", "storage.parquet",
    "extremes.parquet",
)  # fmt: skip
PLAN_FILES = (
    "network.json",
    "sizes.csv",
    "schedule.parquet",
    "projects.csv",
    "outages.csv",
    "envelope.csv",
    *DAY_TABLES,
)
STUDY_FILES = (
    "summary.json", "details.json", "config.yaml", "report.html", "convergence.csv", "alternatives.csv",
    "near_misses.csv", "stages.csv", "deferral.csv", "timeline.csv", "need.csv", "tender.csv", "cash_flow.csv",
)  # fmt: skip


def files_of(study: Study) -> list[str]:
    """All that its run may write, relative to its folder."""
    plan = [*PLAN_FILES, *(f"{inner}/{name}" for inner in ("year", "outages") for name in DAY_TABLES)]
    places = ["", "apart/", *(f"stages/{year}/" for year in study.years)]
    inputs = (f"inputs/{entry}.csv" for entry in (*Data.model_fields, "pv", "pv_forecast"))
    return [*STUDY_FILES, *inputs, *(place + name for place in places for name in plan)]


def check_results_folder(campaign: Campaign) -> None:
    """Raises an InputError if the run could replace one of its own inputs, or a file that no run wrote."""
    folder = RESULTS / campaign.name
    if not os.path.lexists(folder):
        return
    present = {case: study for case, study in campaign.cases.items() if os.path.lexists(folder / case)}
    wanted = [folder / case / name for case, study in present.items() for name in files_of(study)]
    _replaceable(folder, campaign, wanted + [folder / name for name in CAMPAIGN_FILES if not campaign.is_single])


@contextmanager
def publishing(campaign: Campaign) -> Iterator[Path]:
    """Yield an empty folder whose files replace the earlier results, once the block has written them all."""
    folder = RESULTS / campaign.name
    new, old = folder / SCRATCH / "new", folder / SCRATCH / "old"
    shutil.rmtree(folder / SCRATCH, ignore_errors=True)
    new.mkdir(parents=True)
    try:
        yield new
        _list_files(new, [case for case in campaign.cases if case])
        coming = [path.relative_to(new) for path in _files_in(new)]
        going = [path.relative_to(folder) for path in _replaceable(folder, campaign, [folder / n for n in coming])]
        moves = [(folder / name, old / name) for name in sorted(going, key=_arrival, reverse=True)]
        _move_all(moves + [(new / name, folder / name) for name in sorted(coming, key=_arrival)])
    finally:
        shutil.rmtree(folder / SCRATCH, ignore_errors=True)
    for inner in sorted({parent for name in going for parent in name.parents[:-1]}, reverse=True):
        with suppress(OSError):  # It holds new results, or files of the user's.
            (folder / inner).rmdir()


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def _list_files(folder: Path, cases: list[str]) -> None:
    """Each case has a list of its own, so that it stays whole where another study reads it."""
    for place in [folder / case for case in cases] or [folder]:
        write_json(place / WRITTEN, {path.relative_to(place).as_posix(): _checksum(path) for path in _files_in(place)})
    if cases:
        write_json(folder / WRITTEN, dict.fromkeys(CAMPAIGN_FILES))


def _checksum(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.suffix in (".yaml", ".csv") else None


def _arrival(name: Path) -> int:
    """Summaries come last and go first, so that a folder does not open while its files are being moved."""
    return {WRITTEN: 0, "campaign.csv": 1, "summary.json": 3}.get(name.name, 2)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """All, or none."""
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise


def _replaceable(folder: Path, campaign: Campaign, wanted: list[Path]) -> set[Path]:
    """The earlier results, which make room for the `wanted` files. Raises if anything else is in their way."""
    trees = (study.model_dump(mode="json") for study in campaign.cases.values())
    inputs = {path for tree in trees for path in input_files(tree).values()}
    read = {_identity(path) for path in inputs if path.exists()}
    # By the file system's own idea of the same folder, which may ignore letter case.
    own = {_identity(place): place for place in (folder / case for case in ("", *campaign.cases)) if place.is_dir()}
    others = {_identity(folder / case): folder / case for case in _earlier_cases(folder)}
    earlier: set[Path] = set()
    for identity, place in (own | others).items():
        files = _written_in(place)
        is_read = any(_identity(path) in read for path in files)
        if is_read and identity in own:
            _refuse(folder, (path for path in files if _identity(path) in read), "which this study reads")
        # A case of an earlier sweep stays if this study reads it.
        earlier |= set() if is_read else files
    ours = {_identity(path) for path in earlier}
    parents = {parent for path in wanted for parent in path.parents if parent.is_relative_to(folder)}
    taken = [path for path in (*wanted, *(p for p in parents if not p.is_dir())) if os.path.lexists(path)]
    if foreign := [path for path in taken if not path.is_file() or _identity(path) not in ours]:
        _refuse(folder, foreign, "which no run wrote as it is now")
    return earlier


def _earlier_cases(folder: Path) -> list[str]:
    if folder / "campaign.csv" not in _written_in(folder):
        return []
    with (folder / "campaign.csv").open(encoding="utf-8", errors="replace", newline="") as file:
        names = {row[0] for row in csv.reader(file) if row}
    # A name that a spreadsheet would run as a formula has an apostrophe there.
    return [path.name for path in folder.iterdir() if names & {path.name, f"'{path.name}"}]


def _written_in(place: Path) -> set[Path]:
    if not (place / WRITTEN).is_file():
        return set()
    listed = read_json(place / WRITTEN)
    checksums = {place / name: listed[name] if isinstance(listed, dict) else None for name in listed}
    paths = [place / WRITTEN, *place.glob(f"{STAMP}*"), *checksums]
    inside = (path for path in paths if path.is_relative_to(place) and ".." not in path.parts and path.is_file())
    return {path for path in inside if checksums.get(path) in (None, _checksum(path))}


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _refuse(folder: Path, paths: Iterable[Path], why: str) -> None:
    raise InputError(
        f"name: the results go to {folder}, where they would replace {some(sorted(paths))}, {why}. Give the study "
        "another name, or move that elsewhere."
    )
