"""The words in which `workflow/stages.smk` declares a stage, and reading the stages back from its rules."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

from ess_pipeline.files import shell_word
from ess_pipeline.jobs.folders import DONE, job_folder
from ess_pipeline.study import Study


def command(key: str) -> str:
    """For a rule's `shell`. It has no operator or variable, so bash and cmd.exe read it alike."""
    paths = Path(sys.executable), Path(__file__).with_name("launch.py")
    python, script = (shell_word(path).replace("{", "{{").replace("}", "}}") for path in paths)
    return f"{python} -P {script} {{rule}} {key} {{threads}}"


COMMAND = command("{wildcards.key}")


def done_file(stage: str) -> str:
    return f"{job_folder(stage, '{key}')}/{DONE}"


def log_file(stage: str) -> str:
    return f"{job_folder(stage, '{key}')}/log.txt"


@dataclass(frozen=True)
class StudyKeys:
    starts: tuple[str, ...]
    but: str
    when: str

    def of(self, study: Study, values: dict[str, Any]) -> dict[str, Any]:
        """Those of `values`, the study's by dotted key."""
        if self.when and not _is_set(study, self.when):
            return {}
        own = (key for key in values if key.startswith(self.starts) and not (self.but and self.but in key))
        return {key: values[key] for key in own if values[key] not in (None, {})}


def study_keys(*starts: str, but: str = "", when: str = "") -> StudyKeys:
    """The keys that start so, `but` those that contain that; perhaps only `when` another key is set."""
    return StudyKeys(starts, but, when)


@dataclass(frozen=True)
class ResultOf:
    """A rule's input function."""

    stage: str
    when: str
    unless: str
    #: From a job's key, the folders that it reads, by stage.
    needs: Callable[[str], dict[str, str]]

    def is_read_in(self, study: Study) -> bool:
        return (not self.when or _is_set(study, self.when)) and not (self.unless and _is_set(study, self.unless))

    def __call__(self, wildcards: Any) -> list[str]:
        needs = self.needs(wildcards.key)
        return [f"{needs[self.stage]}/{DONE}"] if self.stage in needs else []


@dataclass(frozen=True)
class Stage:
    reads: list[ResultOf]
    keys: list[StudyKeys]


def declared_stages(rules: Iterable[Any]) -> dict[str, Stage]:
    """From Snakemake's rules, by name."""
    return {
        rule.name: Stage(
            [each for each in rule.input if isinstance(each, ResultOf)],
            [each for each in rule.params if isinstance(each, StudyKeys)],
        )
        for rule in rules
    }


def _is_set(study: Study, keys: str) -> bool:
    """Whether all are, of those with a space between them."""
    return all(reduce(getattr, key.split("."), study) for key in keys.split())
