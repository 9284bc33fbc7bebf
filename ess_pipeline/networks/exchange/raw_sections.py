"""The sections of a RAW file, as far as powerio needs help with them."""

import re

from ess_pipeline.errors import InputError

#: In their order. Before version 34 there are no switching devices.
SECTIONS = (
    "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER", "AREA",
    "TWO-TERMINAL DC", "VOLTAGE SOURCE CONVERTER", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE",
    "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS CONTROL DEVICE", "SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE",
    "SUBSTATION",
)  # fmt: skip
SECTION_END = re.compile(r"\s*0\s*(/.*)?")
TWO_BUSES = re.compile(r"\s*(\d+)[,\s]+-?(\d*)")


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
        self.head, self.sections = lines[:first_bus], {names[0]: list[str]()}
        for line in lines[first_bus:]:
            name = next(reversed(self.sections))
            if SECTION_END.fullmatch(line) and name != names[-1]:
                self.sections[names[names.index(name) + 1]] = []
            else:
                self.sections[name].append(line)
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
