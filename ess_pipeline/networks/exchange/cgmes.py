"""CGMES, from pypowsybl's model of it. pypowsybl gets plain XML files under names of ours, and nothing else."""

import re
import zipfile
from collections.abc import Iterator
from io import BytesIO
from tempfile import TemporaryDirectory
from typing import Any

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.exchange.cgmes_objects import Objects
from ess_pipeline.networks.exchange.powsybl.convert import convert
from ess_pipeline.networks.exchange.powsybl.model import Model, load
from ess_pipeline.networks.size_limits import BYTES_PER_MB, MAX_ARCHIVE_DEPTH, MAX_ARCHIVE_FILES, MAX_UNPACKED_MB


def read_cgmes(archives: list[bytes], notes: list[str]) -> dict[str, Any]:
    """The network in these ZIP archives, for `assemble`."""
    objects, packed, room = Objects(), BytesIO(), [MAX_UNPACKED_MB * BYTES_PER_MB, MAX_ARCHIVE_FILES]
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as opened:
        for at, (name, content) in enumerate(each for archive in archives for each in _xml_files(archive, room)):
            if re.search(rb"<\x00*!\x00*D\x00*O\x00*C\x00*T\x00*Y\x00*P\x00*E", content):
                raise InputError(
                    f"{name} declares a DOCTYPE, which CGMES does not have and which can name other files."
                )
            if needed := objects.take(name, content):
                opened.writestr(f"{at}.xml", needed)
    objects.check_whole()
    with TemporaryDirectory() as nowhere:
        options = {
            "boundary-location": nowhere,
            "cgm-with-subnetworks": "false",  # It would give a joint topology and solution to one operator alone.
            "convert-sv-injections": "false",
            "import-node-breaker-as-bus-breaker": str(objects.has("Topology")).lower(),
        }
        options = {f"iidm.import.cgmes.{key}": value for key, value in options.items()}
        network, said = load(lambda library: library.load_from_binary_buffers([packed], options))
    _check_converted(objects, network, said)
    notes.append(f"read as CGMES {objects.version}, with the set-points of its SSH profile.")
    return convert(Model(network, objects.facts(), notes, objects.f_hz))


def _check_converted(objects: Objects, network: Any, said: list[str]) -> None:
    """pypowsybl leaves out what it cannot convert, and at most logs that."""
    converted = {*network.get_identifiables().index, *network.get_elements_properties().value}
    if lost := [key for key in objects.carrying_power() if key not in converted]:
        why = next((f" ({line[:200]})" for line in said if any(key in line for key in lost[:5])), "")
        raise InputError(
            f"{some(map(objects.label, lost))} cannot be converted{why}. Mend its terminals, or put it out of service."
        )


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
