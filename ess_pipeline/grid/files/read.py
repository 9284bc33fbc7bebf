"""Open a network file, hand it to the reader of its format, and put the file's name on what comes back."""

import codecs
import json
import warnings
from pathlib import Path

from pandapower import pandapowerNet

from ess_pipeline.errors import InputError
from ess_pipeline.grid.files.assemble import assemble
from ess_pipeline.grid.files.excel import read_workbook
from ess_pipeline.grid.files.json_tables import read_json_tables
from ess_pipeline.grid.files.limits import BYTES_PER_MB, MAX_FILE_MB
from ess_pipeline.grid.files.mat_file import read_mat
from ess_pipeline.grid.files.matlab import read_script
from ess_pipeline.grid.files.matpower import convert_case

SUFFIXES = (".json", ".xlsx", ".m", ".mat")
PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def read_network(path: str) -> tuple[pandapowerNet, list[str]]:
    """The network in a pandapower or MATPOWER file, and sentences on what was assumed or dropped."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The libraries' deprecations are nothing a planner can act on.
            net = _parse(_content(Path(path)), Path(path).suffix.lower(), notes)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    except Exception as error:  # openpyxl, zlib and pandapower's upgrades raise all kinds on a damaged file.
        raise InputError(f"{path}: the file is damaged ({type(error).__name__}: {str(error)[:200]}).") from error
    return net, [f"{path}: {note}" for note in notes]


def _content(path: Path) -> bytes:
    try:
        if not path.is_file():  # Also keeps out pipes and devices, which may never end.
            raise InputError("not a file." if path.exists() else "no such file.")
        if (size_mb := path.stat().st_size / BYTES_PER_MB) > MAX_FILE_MB:
            raise InputError(f"the file has {size_mb:,.0f} MB; the limit is {MAX_FILE_MB} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None


def _parse(content: bytes, suffix: str, notes: list[str]) -> pandapowerNet:
    if suffix in PICKLE_SUFFIXES or content.startswith(PICKLE_STARTS):
        raise InputError(
            "a pickle can run code when it is opened, so it is refused. Ask for pandapower.to_json's file."
        )
    if suffix not in SUFFIXES:
        raise InputError("a network is a pandapower (.json, .xlsx) or MATPOWER (.m, .mat) file.")
    if not content:
        raise InputError("the file is empty.")
    if suffix == ".json":
        return assemble(read_json_tables(_text(content), notes), notes)
    if suffix == ".xlsx":
        return assemble(read_workbook(content, notes), notes)
    case = read_script(_text(content), notes) if suffix == ".m" else read_mat(content)
    return assemble(convert_case(case, notes), notes)


def _text(content: bytes) -> str:
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if encoding.startswith("utf-8"):  # Saved by a Windows editor; only names and comments are affected.
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        raise
