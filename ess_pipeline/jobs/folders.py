"""Where the workflow keeps its files. Snakemake compares paths as text, so theirs have forward slashes everywhere."""

from pathlib import Path

RESULTS = Path("results")
CACHE = RESULTS / ".cache"
#: What a job is told, in its folder.
TOLD = "job.json"
#: Written last in a stage's folder. It holds the failure, if there was one.
DONE = "done.json"
#: In the folder of `validate` and of `report`: what goes to the results folder.
FILES = "files"
#: A job that stops the workflow leaves its message here, to be shown last. The suffix tells bad input from the rest.
COMPLAINTS, BAD_INPUT = CACHE / "complaints", ".input"
#: In a results folder, `.done-<fingerprint>` lists the files of the study that it holds, and whether a case failed.
STAMP = ".done-"


def job_folder(stage: str, key: str) -> str:
    return f"{CACHE.as_posix()}/{stage}/{key}"


def complaints() -> dict[Path, str]:
    return {path: path.read_text(encoding="utf-8") for path in sorted(COMPLAINTS.glob("[!.]*"))}
