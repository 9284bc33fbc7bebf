"""The formats that operators exchange, through other libraries' readers: CGMES, UCTE and PSS/E RAW."""

import logging
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.mat_file import Case
from ess_pipeline.networks.matlab import read_script
from ess_pipeline.networks.names import label
from ess_pipeline.networks.size_limits import BYTES_PER_MB, MAX_ARCHIVE_DEPTH, MAX_ARCHIVE_FILES, MAX_UNPACKED_MB

#: What powerio says of records that a power flow does not use.
HARMLESS = re.compile(r"(OWNER|ZONE|AREA|INTER.AREA)[A-Z ]* section|EXTRAS_DROPPED|area record|exchange context", re.I)
#: UCTE writes an open limit as this many MW or Mvar.
UCTE_UNLIMITED = 9999


def read_cgmes(archives: list[bytes], notes: list[str]) -> dict[str, Any]:
    """The network in these ZIP archives. The converter gets plain XML files under names of ours, and nothing else."""
    from pandapower.converter.cim.cim2pp.from_cim import from_cim

    with TemporaryDirectory() as folder, _quiet():
        paths: list[Path] = []
        heads, room = b"", [MAX_UNPACKED_MB * BYTES_PER_MB, MAX_ARCHIVE_FILES]
        for name, content in (member for archive in archives for member in _xml_files(archive, room)):
            if re.search(rb"<\x00*!\x00*D\x00*O\x00*C\x00*T\x00*Y\x00*P\x00*E", content):
                raise InputError(
                    f"{name} declares a DOCTYPE, which CGMES does not have and which can name other files."
                )
            paths.append(Path(folder) / f"{len(paths)}.xml")
            paths[-1].write_bytes(content)
            heads += content[:20_000]
        for profile, mark in (("equipment (EQ)", b"Equipment(Core|-EU)"), ("steady state (SSH)", b"SteadyStateHyp")):
            if not re.search(mark, heads):
                raise InputError(f"not a whole CGMES model: the archive has no {profile} profile.")
        version = "3.0" if b"/CIM100" in heads else "2.4.15"
        try:
            net = from_cim(
                list(map(str, paths)), cgmes_version=version, create_tap_controller=False, ignore_errors=False
            )
            _check_connected(net)
        except Exception as error:  # The converter raises whatever pandas does.
            if b"EquipmentBoundary" not in heads:
                raise InputError(
                    "it cannot be converted without its boundary set. Give that as `boundary`, beside `network`."
                ) from None
            raise InputError(f"pandapower cannot convert it ({type(error).__name__}: {str(error)[:200]}).") from None
    notes.append(f"read as CGMES {version}, with the set-points of its SSH profile.")
    # The converter's flag says only whether a unit regulates its voltage.
    net.gen["controllable"] = True
    if "origin_class" in net.sgen:
        net.sgen["controllable"] = net.sgen.origin_class == "SynchronousMachine"
    if (regulated := net.shunt.reindex(columns=["origin_class"]).origin_class == "StaticVarCompensator").any():
        notes.append(Assumption(f"shunt {some(net.shunt.index[regulated])}: a static var compensator, kept at its Q."))
    _give_slack(net, notes)
    return {name: entry for name, entry in net.items() if name not in ("CGMES", "report_container")}


def _xml_files(archive: bytes, room: list[int], depth: int = 1) -> Iterator[tuple[str, bytes]]:
    """Also those of archives within it. `room` counts down the bytes and the files that are still allowed."""
    if not zipfile.is_zipfile(BytesIO(archive)):
        raise InputError("not a ZIP archive, or one that is cut short.")
    with zipfile.ZipFile(BytesIO(archive)) as opened:
        for member in opened.infolist():
            room[0], room[1] = room[0] - member.file_size, room[1] - 1
            if min(room) < 0 or depth > MAX_ARCHIVE_DEPTH:
                limits = f"{MAX_UNPACKED_MB} MB, {MAX_ARCHIVE_FILES:,} files or {MAX_ARCHIVE_DEPTH} levels"
                raise InputError(f"the archive unpacks to more than the limit of {limits}.")
            name = member.filename.lower()
            if name.endswith(".zip") and "__macosx" not in name:
                yield from _xml_files(opened.read(member), room, depth + 1)
            elif name.endswith(".xml") and "__macosx" not in name:
                yield member.filename[-80:], opened.read(member)


def _check_connected(net: pandapowerNet) -> None:
    """Without the boundary set, the converter may leave what hangs on a boundary node with no bus."""
    for name, column in (("line", "from_bus"), ("line", "to_bus"), ("ward", "bus"), ("xward", "bus")):
        if not net[name][column].isin(net.bus.index).all():
            raise ValueError(f"a {name} ends at a node that the files do not hold")


def read_ucte(text: str, notes: list[str]) -> dict[str, Any]:
    """pandapower's converter drops the units' limits, and gives an equivalent line a charging in the wrong unit."""
    from pandapower.converter.ucte.from_ucte import from_ucte_dict
    from pandapower.converter.ucte.ucte_parser import UCTEParser

    text = "\n".join(line for line in text.splitlines() if line.strip())
    if not re.search(r"(?m)^##N", text):
        raise InputError("not a UCTE-DEF file, which has a block of nodes under ##N.")
    with TemporaryDirectory() as folder, _quiet():
        path = Path(folder) / "20000101_0000.uct"  # The parser reads a date from the name.
        path.write_text(text, encoding="ascii", errors="replace")
        parser = UCTEParser(str(path))
        parser.parse_file()
        nodes = parser.get_data()["N"].drop_duplicates("node").set_index("node")
        net = from_ucte_dict(parser, clip_small_x_values=False)
    for table in (net.gen, net.sgen):
        for power, unit in (("p", "mw"), ("q", "mvar")):
            # Generation is negative in UCTE, and files differ in which of its two limits they call the minimum.
            limits = -nodes.loc[table.name, [f"min_{power}_gen", f"max_{power}_gen"]].to_numpy(float)
            limits = np.where(limits[:, :1] > limits[:, 1:], limits[:, ::-1], limits)
            stated = (np.abs(limits) < UCTE_UNLIMITED) & limits.any(axis=1, keepdims=True)
            table[[f"min_{power}_{unit}", f"max_{power}_{unit}"]] = np.where(stated, limits, np.nan)
    base_ohm = net.impedance.from_bus.map(net.bus.vn_kv) ** 2 / net.impedance.sn_mva
    for column in ("gf_pu", "gt_pu", "bf_pu", "bt_pu"):
        net.impedance[column] *= 1e-6 * base_ohm**2 / 2
    notes.append("a transformer is rated by its nominal power, and its current limit is left out.")
    net.gen["controllable"], net.sgen["controllable"], net.sgen["type"] = True, True, "generator"
    net.line["has_length"] = False
    if re.search(r"(?m)^##TT\s+[^#\s]", text):
        notes.append(Assumption("the block ##TT is left out: each transformer has the same impedance at every tap."))
    _give_slack(net, notes)
    return dict(net)


def read_raw(content: bytes, notes: list[str]) -> Case:
    """PSS/E's case as MATPOWER's, which has the same model of buses, units and branches."""
    try:
        import powerio
    except ImportError:
        raise InputError("reading PSS/E needs an extra: in the clone, type pip install '.[psse]'.") from None
    try:
        module = powerio.parse(content, format="psse")
        written = powerio.emit(module, "matpower")
    except ValueError as error:
        raise InputError(f"not a PSS/E RAW file that can be read ({str(error)[:200]}).") from None
    for finding in (*module.diagnostics, *written.diagnostics):
        if not HARMLESS.search(f"{finding.code} {finding.message}"):
            notes.append(Assumption(f"on the way from PSS/E to MATPOWER's format: {finding.message[:300]}."))
    notes.append("read through MATPOWER's format, so what follows is in its terms.")
    return {
        name: value
        for name, value in read_script(written.text or "", notes).items()
        if name not in ("bus_name", "areas")
    }


def _give_slack(net: pandapowerNet, notes: list[str]) -> None:
    """One operator's share of a larger model often has none. Every plant is scheduled, so the choice moves nothing."""
    running = net.gen[net.gen.in_service.astype(bool)]
    if len(running) and not running.slack.any() and not net.ext_grid.in_service.any():
        largest = running.index[np.argmax(running.p_mw.to_numpy(float))]
        net.gen["slack"] = pd.Series(net.gen.index == largest, net.gen.index)
        notes.append(f"it has no slack, so {label('gen', largest, running.name[largest])} is the reference.")


@contextmanager
def _quiet() -> Iterator[None]:
    """The converters log every step, under many names."""
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
