"""Siting and sizing of batteries across transmission and distribution grids.

The public surface is the commands, the study file, the result files, and the names here: see docs/python.md.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ess_pipeline.errors import InputError, RunError

if TYPE_CHECKING:
    from ess_pipeline.api import run
    from ess_pipeline.results.reading import Results, read_results

__all__ = ["InputError", "Results", "RunError", "read_results", "run"]
__version__ = "0.2.0"

_PACKAGE = Path(__file__).parent
#: The folder with the Snakefile, `workflow/`, `profiles/` and `resources/`: inside a wheel, or the checkout.
HOME = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
#: These need pandas, which every command and job would otherwise import.
_ON_DEMAND = {"run": "api", "Results": "results.reading", "read_results": "results.reading"}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_ON_DEMAND]
