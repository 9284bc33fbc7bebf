"""From the text of a RAW file to powerio's model of it, with nothing lost on the way."""

import json
import re
from collections import defaultdict
from typing import Any

import networkx as nx

from ess_pipeline.errors import Assumption, InputError, some

Record = dict[str, Any]
#: What powerio says of records that a power flow does not use, or that we read all the same.
HARMLESS = re.compile(r"(OWNER|ZONE|AREA|INTER.AREA|MULTI.SECTION)[A-Z ]* section|retained in extras")
#: In their order. Before version 34 there are no switching devices.
SECTIONS = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER", "AREA",
    "TWO-TERMINAL DC", "VOLTAGE SOURCE CONVERTER", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE",
    "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS CONTROL DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE",
    "SUBSTATION",
)  # fmt: skip
SECTION_END = re.compile(r"\s*0\s*(/.*)?")
TWO_BUSES = re.compile(r"\s*(\d+)[,\s]+(\d*)")


class RawText:
    """powerio knows a section only by the comment before it, which the format leaves free, and skips the others."""

    def __init__(self, text: str) -> None:
        lines = [line for line in text.splitlines() if not line.startswith("@!")]
        first_bus = next((at for at in range(3, len(lines)) if re.match(r"\s*[1-9]\d*[,\s]", lines[at])), 0)
        try:
            _, _, version, transformers, lines_too = map(
                float, [*re.findall(r"[^,\s]+", lines[0].split("/")[0]), 0, 0][:5]
            )
        except (ValueError, IndexError):
            first_bus = 0
        if not first_bus:
            raise InputError("not a PSS/E RAW file, which starts with IC, SBASE and its version, and then has buses.")
        #: XFRRAT and NXFRAT
        self.rates_transformers_by_current, self.rates_lines_by_current = transformers > 0, lines_too > 0
        names = [name for name in SECTIONS if version >= 34 or name != "SYSTEM SWITCHING DEVICE"]
        start = "0 / END OF SYSTEM-WIDE DATA, BEGIN BUS DATA"
        self.head = lines[:3] + [start if SECTION_END.fullmatch(line) else line for line in lines[3:first_bus]]
        self.sections = {names[0]: list[str]()}
        for line in lines[first_bus:]:
            name = next(reversed(self.sections))
            if SECTION_END.fullmatch(line) and name != names[-1]:
                later = names[names.index(name) + 1 :]
                self.sections[next((each for each in later if f"BEGIN {each} DATA" in line.upper()), later[0])] = []
            else:
                # A minus marks the metered end.
                self.sections[name].append(re.sub(r"^(\s*\d+[,\s]+)-", r"\1", line) if name == "BRANCH" else line)
        buses, ends = (
            {
                int(each)
                for line in self.sections.get(name, [])
                if (found := TWO_BUSES.match(line))
                for each in found.groups()[:count]
                if each
            }
            for name, count in (("BUS", 1), ("BRANCH", 2))
        )
        #: PSS/E accepts a branch to such a bus, and powerio does not.
        self.missing_buses = ends - buses

    def completed(self) -> str:
        """With each section's name, and an isolated bus for each that is missing."""
        lines = [*self.head, *(f"{number},'',1,4" for number in sorted(self.missing_buses))]
        for before, (name, own) in zip([None, *self.sections], self.sections.items(), strict=False):
            lines += [f"0 / END OF {before} DATA, BEGIN {name} DATA"] * bool(before) + own
        return "\n".join(lines)

    def record_starts(self, section: str) -> list[str]:
        return [f'"{" ".join(line.split())[:30]}"' for line in self.sections.get(section, [])]


def parsed(raw: RawText, notes: list[str]) -> Record:
    try:
        import powerio
    except ImportError:
        raise InputError("reading PSS/E needs an extra: in the clone, type pip install '.[psse]'.") from None
    try:
        module = powerio.parse(raw.completed().encode(), format="psse")
    except ValueError as error:
        raise InputError(f"not a PSS/E RAW file that can be read ({str(error)[:200]}).") from None
    problems = []
    for said in (each for each in module.diagnostics if not HARMLESS.search(each.message)):
        if section := re.search(r"PSS/E ([A-Z -]+) section", said.message):
            problems.append(
                f"its {section[1]} data are not modelled ({some(raw.record_starts(section[1]))}). Delete those "
                "records, and give what they carry as loads, shunts or generators."
            )
        elif re.search("DROPPED|UNSUPPORTED", said.code):
            problems.append(f"a part of it would be lost: {said.message[:300]}.")
        else:
            notes.append(Assumption(f"{said.message[:300]}."))
    if problems:
        raise InputError(*problems)
    case = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    if split := _split_buses(case.get("detailed_connectivity") or {}):
        raise InputError(
            f"open switches in its SUBSTATION data split bus {some(split)}. Export it as a bus-branch model, in which "
            "each part is a bus."
        )
    return case


def _split_buses(stations: Record) -> list[int]:
    """powerio keeps each bus whole, whatever the switches between its nodes."""
    joined, used = (
        nx.utils.UnionFind(),
        {each["node"]["local_id"] for each in stations.get("terminals", []) if each.get("node")},
    )
    for switch in (each for each in stations.get("switches", []) if not each["open"]):
        joined.union(*(switch[f"endpoint{end}"]["component"]["local_id"] for end in (1, 2)))
    parts = defaultdict(set)
    for node in stations.get("connectivity_nodes", []):
        if (key := node["component"]["local_id"]) in used:
            parts[node["calculated_bus"]].add(joined[key])
    return [bus for bus, own in parts.items() if len(own) > 1]
