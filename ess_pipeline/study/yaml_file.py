"""Reading a study file as people save it, with none of YAML 1.1's surprises."""

import re
from pathlib import Path
from typing import Any

import yaml

from ess_pipeline.errors import InputError
from ess_pipeline.files import decoded

MOST_BYTES, MOST_DEPTH, MOST_VALUES = 2_000_000, 16, 100_000
LIMITS = (
    f"a study file has at most {MOST_BYTES // 10**6} MB, {MOST_DEPTH} levels and {MOST_VALUES:,} values, "
    "with its aliases written out"
)
NOTHING, TRUTHS = ("", "~", "null"), {"true": True, "false": False}
TAG = "tag:yaml.org,2002:"


def read_yaml(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The file's mapping, and the place ("study.yaml, line 3") of each dotted key. The key "" has the file's path."""
    reader = _Reader(path)
    root = _compose(_text(path), path)
    if root is None:
        raise InputError(f"{path}: the study file is empty. For the benchmark, give no file")
    tree = reader.value(root, [])
    if reader.problems:
        raise InputError(*dict.fromkeys(reader.problems))
    if not isinstance(tree, dict):
        raise InputError(f"{path}: a study file is a mapping of keys, such as `name: my-study`")
    return tree, reader.places | {"": str(path)}


def read_value(text: str, where: str) -> Any:
    """One value, as the command line gives it."""
    if not text.lstrip().startswith(("{", "[", '"', "'")) and ": " not in text:
        return scalar(text)
    reader, root = _Reader(Path(where)), _compose(text, Path(where))
    value = None if root is None else reader.value(root, [])
    if reader.problems:
        raise InputError(*dict.fromkeys(reader.problems))
    return value


def scalar(text: str) -> Any:
    """An unquoted value. `1e6` is a number, and `no` and `12:30` are text. So is `007`, until a key needs a number."""
    text = text.strip()
    if text.lower() in (*NOTHING, *TRUTHS):
        return TRUTHS.get(text.lower())
    if re.fullmatch(r"[-+]?[0-9]+", text):
        return int(text) if re.fullmatch(r"[-+]?(0|[1-9][0-9]{0,17})", text) else text
    return float(text) if re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?", text) else text


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: the study file cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{path}: {LIMITS}")
    text = decoded(data).replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    return "\n".join(line.rstrip(" \t") for line in re.split(r"\r*\n|\r", text))


class _Loader(yaml.BaseLoader):
    """Stops early in a file that is too deep or too long, since parsing is slow."""

    depth = values = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth, self.values = self.depth + 1, self.values + 1
        if self.depth > MOST_DEPTH + 1 or self.values > 2 * MOST_VALUES:  # Keys are nodes too.
            raise InputError(LIMITS)
        node = super().compose_node(parent, index)
        self.depth -= 1
        if isinstance(node, yaml.ScalarNode):  # JSON writes a rare character as two escapes.
            node.value = node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        return node


def _compose(text: str, path: Path) -> yaml.Node | None:
    try:
        return yaml.compose(text, _Loader)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: this is not YAML: {error.problem}{_hint(error)}") from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        cause = "it has a control character; remove it, or save the file as UTF-8"
        raise InputError(f"{path}, line {line}: this is not YAML: {cause}") from None
    except (ValueError, OverflowError):
        raise InputError(f"{path}: this is not YAML: a backslash in double quotes starts no character") from None


def _hint(error: yaml.MarkedYAMLError) -> str:
    if "'\\t'" in str(error.problem):
        return "; use spaces, not tabs"
    if "'`'" in str(error.problem):
        return "; remove the lines of backticks around pasted text"
    if "escape" in str(error.problem):
        return "; put a path with backslashes in single quotes"
    mark = error.context_mark
    return f" ({error.context} from line {mark.line + 1})" if mark else ""


class _Reader:
    """Nodes as plain values. What an alias repeats counts towards the limits each time."""

    def __init__(self, path: Path) -> None:
        self.path, self.values, self.characters = path, 0, 0
        self.places: dict[str, str] = {}
        self.problems: list[str] = []

    def value(self, node: yaml.Node, trail: list[str], depth: int = 0) -> Any:
        self.values += 1
        self.characters += len(node.value) + len(trail[-1] if trail else "")
        if depth > MOST_DEPTH or self.values > MOST_VALUES or self.characters > MOST_BYTES:
            raise InputError(f"{self.path}: {LIMITS}")
        if node.tag.removeprefix(TAG) not in ("str", "seq", "map"):
            self.problems.append(f"{self._place(node)}: tags such as {node.tag.replace(TAG, '!!')} are not read")
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self._entry(item, item, [*trail, str(at)], depth) for at, item in enumerate(node.value)]
        return self._mapping(node, trail, depth)

    def _mapping(self, node: yaml.Node, trail: list[str], depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for marker, child in node.value:
            if not isinstance(marker, yaml.ScalarNode):
                self.problems.append(f"{self._place(marker)}: a key must be a word, not a list or a mapping")
            elif (key := marker.value if marker.style else marker.value.strip()) in own:
                self.problems.append(f"{self._place(marker)}: {'.'.join([*trail, key])} is given twice")
            elif key == "<<" and isinstance(child, yaml.MappingNode):
                merged = self.value(child, trail, depth + 1) | merged
            else:
                own[key] = self._entry(marker, child, [*trail, key], depth)
        return merged | own

    def _entry(self, marker: yaml.Node, node: yaml.Node, trail: list[str], depth: int) -> Any:
        self.places[".".join(name[:200] for name in trail)] = self._place(marker)
        return self.value(node, trail, depth + 1)

    def _place(self, node: yaml.Node) -> str:
        return f"{self.path}, line {node.start_mark.line + 1}"
