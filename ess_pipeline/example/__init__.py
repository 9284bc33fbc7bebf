"""`ess-pipeline init`: a commented study file with example inputs to edit."""

import os
from pathlib import Path

from ess_pipeline.errors import InputError, some
from ess_pipeline.files import shell_word

FILES = {
    "study.yaml": "the study, with comments",
    "grid.json": "a 20 kV grid with loads and PV, as pandapower JSON",
    "load.csv": "a year of hourly load, in a column named after each load",
    "weather.csv": "a year of hourly irradiance and temperature",
    "credits.md": "where the inputs come from",
}


def write_example(folder: Path) -> str:
    """Write all the files or none, and return what to type next. Nothing is overwritten."""
    if taken := [name for name in FILES if os.path.lexists(folder / name)]:
        raise InputError(f"{folder} already has {some(taken)}, so nothing was written. Give a new or empty folder.")
    _write_new(folder, _contents())
    listed = [f"  {name:<12} {what}" for name, what in FILES.items()]
    move = [] if folder.resolve() == Path.cwd() else [f"  cd {shell_word(folder.absolute())}"]
    commands = [*move, "  ess-pipeline check study.yaml", "  ess-pipeline run study.yaml"]
    return "\n".join([f"Wrote to {folder}:", *listed, "", "Paths start at the working directory, so type:", *commands])


def _contents() -> dict[str, str]:
    from ess_pipeline.example.inputs import grid_json, measurement_files  # Slow, and a refusal does not need it.

    texts = {name: Path(__file__).with_name(name).read_text(encoding="utf-8") for name in ("study.yaml", "credits.md")}
    return texts | {"grid.json": grid_json()} | measurement_files()


def _write_new(folder: Path, contents: dict[str, str]) -> None:
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in contents.items():
            with (folder / name).open("x", encoding="utf-8") as file:
                written.append(folder / name)
                file.write(text)
    except OSError as error:
        for path in written:
            path.unlink()
        raise InputError(f"{folder}: the example cannot be written there: {error.strerror}.") from None
