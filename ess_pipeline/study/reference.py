"""`python -m ess_pipeline.study.reference`: writes the tables of keys in docs/study-file.md from the model."""

import json
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import BaseModel

from ess_pipeline import HOME
from ess_pipeline.files import write_text
from ess_pipeline.study.model import Study
from ess_pipeline.study.sources import Source
from ess_pipeline.study.validate import DERIVED, sections

PAGE = HOME / "docs" / "study-file.md"
MARK = "<!-- All below is written by `python -m ess_pipeline.study.reference`. -->"
HEAD = ("| Key | Default | Meaning |", "|---|---|---|")


def with_reference(page: str) -> str:
    """The page, with fresh tables below its mark."""
    defaults, plain, tables = Study().model_dump(mode="json"), [], {}
    for name, field in Study.model_fields.items():
        rows = list(_rows(Study, name, "", defaults))
        if sections(field.annotation):
            tables[f"`{name}`"] = rows
        else:
            plain += rows
        if name == "data":
            tables["An entry of `data`"] = list(_section_rows(Source, "data.<entry>.", {}))
    parts = ["\n".join([f"### {title}", "", *HEAD, *rows]) for title, rows in ({"Top level": plain} | tables).items()]
    return "\n\n".join([page.partition(MARK)[0] + MARK, *parts]) + "\n"


def _section_rows(section: type[BaseModel], prefix: str, defaults: dict[str, Any]) -> Iterator[str]:
    for name in section.model_fields:
        if prefix + name != DERIVED:
            yield from _rows(section, name, prefix, defaults)


def _rows(section: type[BaseModel], name: str, prefix: str, defaults: dict[str, Any]) -> Iterator[str]:
    """A key's row, then those of the keys inside it."""
    field, key = section.model_fields[name], prefix + name
    default = defaults.get(name, field.default)
    if field.description:
        shown = "needed" if field.is_required() and name not in defaults else f"`{_as_yaml(default)}`"
        choices = [f"`{_as_yaml(choice)}`" for choice in _choices(field.annotation)]
        unnamed = any(choice not in field.description for choice in choices)
        meaning = " ".join(field.description.split()) + (f" One of {', '.join(choices)}." if unnamed else "")
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{key}`", shown, meaning)) + " |"
    for inner in sections(field.annotation):
        if inner is field.annotation and inner is not Source:
            yield from _section_rows(inner, f"{key}.", default)
        elif inner is not Source:
            within = ".<name>." if get_origin(field.annotation) is dict else "[]."
            yield from _section_rows(inner, key + ("." if field.annotation == inner | None else within), {})


def _choices(annotation: Any) -> list[str]:
    if isinstance(annotation, str):
        return [annotation]
    return [choice for argument in get_args(annotation) for choice in _choices(argument)]


def _as_yaml(value: Any) -> str:
    value = value.get("path", value) if isinstance(value, dict) else value
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    return value if isinstance(value, str) and value[:1].isalpha() else json.dumps(value)


if __name__ == "__main__":
    write_text(PAGE, with_reference(PAGE.read_text(encoding="utf-8")))
