"""The `ess-pipeline` command."""

import argparse
import gc
import io
import logging
import re
import sys
import warnings
from pathlib import Path

from ess_pipeline import HOME, __version__
from ess_pipeline.errors import InputError


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack the letters of a bus's name.
    parser = _parser()
    words = sys.argv[1:] if arguments is None else arguments
    if words[:1] == ["run"] and not {"-h", "--help"} & set(words):
        options = _run_options(words[1:])
    else:
        options = parser.parse_args(words)
    try:
        return {"run": _run, "init": _init, "check": _check, "ui": _ui}[options.command](options)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except OSError as error:
        print(f"{error.filename or parser.prog}: {error.strerror or error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _run_options(words: list[str]) -> argparse.Namespace:
    """All but the study file is Snakemake's, so it is not parsed here. The file comes first, or ends in .yaml."""
    for at, word in enumerate(words):
        if word.startswith("--configfile"):
            break
        if not word.startswith("-") and (at == 0 or (word.lower().endswith((".yaml", ".yml")) and "=" not in word)):
            return argparse.Namespace(command="run", study=Path(word), rest=words[:at] + words[at + 1 :])
    return argparse.Namespace(command="run", study=None, rest=words)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ess-pipeline", description="Where batteries go, and how big they are.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="run a study", epilog="Any other option goes to Snakemake.")
    run.add_argument("study", nargs="?", help="the study file; without one, the benchmark")
    run.add_argument("--cores", metavar="N", help="how many to use (default: all)")
    commands.add_parser("init", help="write a study file with example inputs").add_argument("folder", type=Path)
    check = commands.add_parser("check", help="read every input and say how it was understood")
    check.add_argument("study", nargs="?", type=Path, help="the study file; without one, the benchmark")
    check.add_argument("--write", type=Path, metavar="DIR", help="also write the measurements as they were read")
    ui = commands.add_parser("ui", help="open the MLflow UI on this folder's runs")
    ui.add_argument("--port", type=int, default=5000)
    ui.add_argument("--no-browser", action="store_true", help="only print the address")
    return parser


def _run(options: argparse.Namespace) -> int:
    from snakemake.cli import main as snakemake

    from ess_pipeline.jobs.workflow import study_copy
    from ess_pipeline.study.sweep import expand
    from ess_pipeline.study.yaml_file import read_yaml

    words = ["--snakefile", str(HOME / "Snakefile")]
    if options.study:
        if any(word.startswith("--configfile") for word in options.rest):
            raise InputError(f"Give the study once: as {options.study}, or with --configfile.")
        tree, places = read_yaml(options.study)
        if not any(word in ("-C", "--config") for word in options.rest):
            expand(tree, places)
        words += ["--configfile", str(study_copy(tree))]
    if not any(re.match(r"-[npqkF]*[cj]|--(cores|jobs|profile)", word) for word in options.rest):
        words += ["--cores", "all"]
    # Last, since --configfile would take a target that follows it for another file.
    words += ["--workflow-profile", str(HOME / "profiles" / "default")]
    for before, word in zip(["", *options.rest], options.rest, strict=False):
        words.append(str(HOME / "profiles" / word) if (before, word) == ("--profile", "slurm") else word)
    return snakemake(words)


def _init(options: argparse.Namespace) -> int:
    from ess_pipeline.example import write_example

    print(write_example(options.folder))
    return 0


def _check(options: argparse.Namespace) -> int:
    from ess_pipeline.processes import one_thread_per_library
    from ess_pipeline.study.sweep import expand
    from ess_pipeline.study.yaml_file import read_yaml

    campaign = expand(*read_yaml(options.study)) if options.study else expand({})
    one_thread_per_library()
    # Imports make objects that all stay alive. Searching them for garbage would take a quarter of the time.
    gc.disable()
    from ess_pipeline.check import check_inputs

    gc.freeze()
    gc.enable()
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # The libraries' warnings are nothing a planner can act on.
        print(check_inputs(campaign, options.write))
    return 0


def _ui(options: argparse.Namespace) -> int:
    from ess_pipeline.tracking.ui import serve

    return serve(options.port, not options.no_browser)


if __name__ == "__main__":
    sys.exit(main())
