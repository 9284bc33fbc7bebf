"""Reading a study file as people save it, with none of YAML 1.1's surprises."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from ess_pipeline.errors import InputError

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 2_000_000, 16, 200_000
NOTHING, TRUTHS = ("", "~", "null"), {"true": True, "false": False}


def read_yaml(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The file's mapping, and the place ("study.yaml, line 3") of each dotted key."""
    try:
        root = yaml.compose(_text(path), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}, line {line}: this is not YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: this is not YAML: {' '.join(str(error).split())[:200]}") from None
    places: dict[str, str] = {"": str(path)}
    tree = {} if root is None else _value(root, [], path, places)
    if not isinstance(tree, dict):
        raise InputError(f"{path}: a study file is a mapping of keys, such as `name: my-study`")
    return tree, places


def scalar(text: str) -> Any:
    """An unquoted value. `010` is ten, `1e6` a number, and `no` and `12:30` are text."""
    text = text.strip()
    if text.lower() in (*NOTHING, *TRUTHS):
        return TRUTHS.get(text.lower())
    if re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text) else text


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: the study file cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: a study file has at most {MOST_BYTES // 10**6} MB")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save the file as UTF-8") from None
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    return re.sub(r"[ \t]+(?=\r|$)", "", text, flags=re.MULTILINE)


def _value(node: yaml.Node, trail: list[str], path: Path, places: dict[str, str]) -> Any:
    if len(trail) > MOST_DEPTH or len(places) > MOST_VALUES:
        raise InputError(f"{path}: a study file has at most {MOST_DEPTH} levels and {MOST_VALUES} values")
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else scalar(node.value)
    listed, values = isinstance(node, yaml.SequenceNode), {}
    for at, item in enumerate(node.value):
        marker, child = (item, item) if listed else item
        key, place = str(at) if listed else str(marker.value).strip(), f"{path}, line {marker.start_mark.line + 1}"
        if key in values:
            raise InputError(f"{place}: {'.'.join([*trail, key])} is given twice")
        places[".".join([*trail, key])] = place
        values[key] = _value(child, [*trail, key], path, places)
    return list(values.values()) if listed else values
