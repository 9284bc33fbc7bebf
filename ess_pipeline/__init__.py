"""Siting and sizing of batteries across transmission and distribution grids.

The public surface is the commands, the study file and the result files. The modules may change between releases.
"""

from pathlib import Path

__version__ = "0.1.0"

_PACKAGE = Path(__file__).parent
#: The folder with the Snakefile, `workflow/`, `profiles/` and `resources/`: inside a wheel, or the checkout.
HOME = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
