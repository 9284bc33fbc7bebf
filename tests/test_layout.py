"""Imports run one way."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import ess_pipeline

PACKAGE = Path(ess_pipeline.__file__).parent
#: Each may import only those before it.
ORDER = """
errors files store processes study measurements forecast scenarios networks grid model solver planning analysis
validation results report tracking jobs objects api example check cli
""".split()  # noqa: SIM905
#: These must not lean on the code whose work they prove or show.
NEVER = {
    "validation": {"networks", "grid", "model", "solver", "planning", "analysis"},
    "report": {"grid", "model", "solver", "planning", "analysis"},
}


def imports():
    """By module, the package's modules that it imports, also inside functions."""
    files = {".".join(path.relative_to(PACKAGE).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")}
    found = {}
    for module, path in files.items():
        names = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import"
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        own = {name.removeprefix("ess_pipeline.") for name in names if name.startswith("ess_pipeline.")}
        found[module] = own & files.keys() | {f"{name}.__init__" for name in own} & files.keys()
    del found["__init__"]  # It hands out the public names on demand.
    return found


def test_a_folder_imports_only_those_before_it():
    wrong = []
    for module, imported in imports().items():
        folder = module.partition(".")[0]
        allowed = set(ORDER[: ORDER.index(folder) + 1]) - NEVER.get(folder, set())
        wrong += [f"{module} imports {other}" for other in imported if other.partition(".")[0] not in allowed]
    assert wrong == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imported - {f"{module.partition('.')[0]}.__init__"} for module, imported in imports().items()}
    assert set(TopologicalSorter(graph).static_order()) >= graph.keys()


def test_the_contributors_page_has_the_folders_in_that_order_and_names_real_files():
    page = (ess_pipeline.HOME / "docs" / "contributing.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^\| `(\w+)/` \|", page) == [name for name in ORDER if (PACKAGE / name).is_dir()]
    for name in re.findall(r"`([\w/]+/\w+\.(?:py|smk))`", page):
        assert (PACKAGE / name).exists() or (ess_pipeline.HOME / name).exists(), name


def test_planning_does_not_load_pandapower():
    """Every job would pay for it, with a second or two."""
    code = "import sys, ess_pipeline.analysis.apart; assert 'pandapower' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ess_pipeline.HOME)
