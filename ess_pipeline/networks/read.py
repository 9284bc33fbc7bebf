"""Open a network file, hand it to the reader of its format, and put the file's name on what comes back."""

import warnings
from pathlib import Path

from pandapower import pandapowerNet

from ess_pipeline.errors import InputError, prefixed
from ess_pipeline.files import decoded
from ess_pipeline.networks.assemble import assemble
from ess_pipeline.networks.excel import read_workbook
from ess_pipeline.networks.exchange.cgmes import read_cgmes
from ess_pipeline.networks.exchange.raw import read_raw
from ess_pipeline.networks.exchange.ucte import read_ucte
from ess_pipeline.networks.json_tables import read_json_tables
from ess_pipeline.networks.mat_file import read_mat
from ess_pipeline.networks.matlab import read_script
from ess_pipeline.networks.matpower import convert_case
from ess_pipeline.networks.size_limits import BYTES_PER_MB, MAX_FILE_MB

SUFFIXES = (".json", ".xlsx", ".m", ".mat", ".zip", ".uct", ".ucte", ".raw")
FORMATS = (
    "a network is a file of pandapower (.json, .xlsx), MATPOWER (.m, .mat), CGMES (.zip), UCTE (.uct) or PSS/E (.raw)"
)
SAVE = "and save the network with pandapower.to_json"
#: By the suffixes of other known formats: how to get one that is read.
CONVERSIONS = {
    ".xml .rdf": "Put all the XML files of a CGMES model into one .zip",
    ".sav .rawx": "In PSS/E, save the case as RAW data",
    ".pfd .dz .dgs": f"In PowerFactory, export CGMES, or use pandapower.converter.powerfactory {SAVE}",
    ".dss": f"Convert OpenDSS with pandapower.converter.opendss {SAVE}",
    ".pwb .aux .epc": "In PowerWorld or PSLF, save the case as PSS/E RAW data",
    ".sin .mdb .nepprj .sxst": "In SINCAL, NEPLAN or CYME, export CGMES or PSS/E RAW data",
    ".xiidm .iidm .jiidm .biidm": "In PowSyBl, export CGMES",
    ".nc .h5": "Convert a PyPSA network to MATPOWER's format, for instance with powerio",
    ".xls .ods": "Save the workbook as .xlsx",
    ".csv": f"Read SimBench's tables with simbench.csv2pp, or build the network in pandapower, {SAVE}",
    ".db .sqlite": f"Read it with pandapower.from_sqlite {SAVE}",
    ".gz .bz2 .7z": "Unpack it",
}
PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def read_network(path: str, boundary: str | None = None) -> tuple[pandapowerNet, list[str]]:
    """The network in a file, and sentences on what was assumed or dropped. `boundary` is a CGMES boundary set."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The libraries' deprecations are nothing a planner can act on.
            net = _parse(_content(Path(path)), Path(path).suffix.lower(), boundary, notes)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    except Exception as error:  # openpyxl, zlib and pandapower's upgrades raise all kinds on a damaged file.
        raise InputError(f"{path}: the file is damaged ({type(error).__name__}: {str(error)[:200]}).") from error
    return net, prefixed(f"{path}: ", notes)


def _content(path: Path) -> bytes:
    try:
        if not path.is_file():  # Also keeps out pipes and devices, which may never end.
            raise InputError("not a file." if path.exists() else "no such file.")
        if (size_mb := path.stat().st_size / BYTES_PER_MB) > MAX_FILE_MB:
            raise InputError(f"the file has {size_mb:,.0f} MB; the limit is {MAX_FILE_MB} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).") from None


def _parse(content: bytes, suffix: str, boundary: str | None, notes: list[str]) -> pandapowerNet:
    if suffix in PICKLE_SUFFIXES or content.startswith(PICKLE_STARTS):
        raise InputError(
            "a pickle can run code when it is opened, so it is refused. Ask for pandapower.to_json's file."
        )
    if suffix not in SUFFIXES:
        hint = next((f" {how}." for suffixes, how in CONVERSIONS.items() if suffix in suffixes.split()), "")
        raise InputError(f"{FORMATS}.{hint}")
    if boundary and suffix != ".zip":
        raise InputError("only a CGMES model has a boundary set. Remove `boundary`.")
    if not content:
        raise InputError("the file is empty.")
    if suffix == ".json":
        return assemble(read_json_tables(decoded(content), notes), notes)
    if suffix == ".xlsx":
        return assemble(read_workbook(content, notes), notes)
    if suffix == ".zip":
        return assemble(read_cgmes([content, *([_content(Path(boundary))] if boundary else [])], notes), notes)
    if suffix in (".uct", ".ucte"):
        return assemble(read_ucte(decoded(content), notes), notes)
    if suffix == ".raw":
        return assemble(read_raw(decoded(content), notes), notes)
    case = read_script(decoded(content), notes) if suffix == ".m" else read_mat(content)
    return assemble(convert_case(case, notes), notes)
