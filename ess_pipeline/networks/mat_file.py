"""The numeric matrices of a MATLAB .mat file (versions 5 to 7).

`scipy.io.loadmat` unpacks without a limit, and trusts a file's type codes enough to crash the interpreter.
"""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from ess_pipeline.errors import InputError
from ess_pipeline.networks.size_limits import BYTES_PER_MB, MAX_MATLAB_STATEMENTS, MAX_UNPACKED_MB

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
STRUCT_CLASS, NUMERIC_CLASSES, COMPLEX_FLAG = 2, range(6, 16), 0x08
NUMBER_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8", 13: "<u8"}

Case = dict[str, np.ndarray | None]
"""A MATPOWER case's fields as 2-D arrays; None for a field that holds no real numbers."""


def read_mat(content: bytes) -> Case:
    """The struct that holds the case, or else the file's own variables, as old cases have them."""
    if content[HEADER_BYTES - 4 : HEADER_BYTES] != b"\x00\x01IM":
        raise InputError("not a MATLAB file of version 5 to 7. In MATLAB: save('case.mat', 'mpc', '-v7').")
    try:
        return _case(memoryview(content)[HEADER_BYTES:])
    except (ValueError, LookupError, RuntimeError, StopIteration, TypeError, struct.error, zlib.error):
        raise InputError("the file is damaged: an array is not of its stated type and size. Save it again.") from None


def _case(content: memoryview) -> Case:
    variables: Case = {}
    cases: dict[str, Case] = {}
    for data in _variables(content):
        flags, _, name, *rest = _parts(data)
        label = bytes(name[1]).decode("latin-1")
        variables[label] = _numbers(data)
        if flags[1][0] == STRUCT_CLASS and "bus" in (fields := _fields(rest)):
            cases[label] = fields
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"the file holds {len(cases)} cases and none is called mpc.")
    return cases.get("mpc") or next(iter(cases.values()), variables)


def _elements(data: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Each element's type code and bytes."""
    at = 0
    for _ in range(MAX_MATLAB_STATEMENTS):
        if at + 8 > len(data):
            return
        kind, size = struct.unpack_from("<II", data, at)
        if kind >> 16:  # Up to four bytes share a word with their tag.
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise InputError("the file is cut short.")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == COMPRESSED else -size % 8)
    raise InputError(f"the file has more than the limit of {MAX_MATLAB_STATEMENTS:,} variables or fields.")


def _parts(data: memoryview) -> list[tuple[int, memoryview]]:
    """An array's flags, shape and name, then its content where that is numbers or a single struct."""
    elements = _elements(data)
    flags, shape, name = next(elements), next(elements), next(elements)
    is_single_struct = flags[1][0] == STRUCT_CLASS and all(np.frombuffer(shape[1], "<i4") == 1)
    return [flags, shape, name, *(elements if is_single_struct or flags[1][0] in NUMERIC_CLASSES else ())]


def _variables(data: memoryview) -> Iterator[memoryview]:
    room = MAX_UNPACKED_MB * BYTES_PER_MB
    for kind, element in _elements(data):
        if kind == COMPRESSED:
            # The first tag states the size, so a file that is too large is refused before it is unpacked.
            size = 8 + struct.unpack("<II", zlib.decompressobj().decompress(element, 8))[1]
            if (room := room - size) < 0:
                raise InputError(f"the file unpacks to more than the limit of {MAX_UNPACKED_MB} MB.")
            stream = zlib.decompressobj()
            unpacked = stream.decompress(element, size + 8)
            if not stream.eof:
                raise InputError("the file is damaged: its compressed data does not end where it should.")
            kind, element = next(_elements(memoryview(unpacked)))
        if kind == MATRIX:
            yield element


def _fields(content: list[tuple[int, memoryview]]) -> Case:
    if not content:
        return {}
    (_, width), (_, names), *values = content
    labels = np.frombuffer(names, f"S{struct.unpack('<i', width)[0]}").tolist() if len(names) else []
    return {
        label.split(b"\0")[0].decode("latin-1"): _numbers(data) for label, (_, data) in zip(labels, values, strict=True)
    }


def _numbers(data: memoryview) -> np.ndarray | None:
    if not len(data):
        return np.zeros((0, 0))
    if data[8] not in NUMERIC_CLASSES or data[9] & COMPLEX_FLAG:  # The flags follow their own 8-byte tag.
        return None
    _, (_, shape), _, (kind, values) = _parts(data)
    numbers = np.frombuffer(values, NUMBER_TYPES[kind]).reshape(np.frombuffer(shape, "<i4"), order="F")
    return numbers.astype(float) if numbers.ndim == 2 else None
