"""What a CGMES model says and pypowsybl does not keep: its solved state, lengths, inverters, and a list of it all."""

import cmath
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from lxml import etree

from ess_pipeline.errors import InputError, some

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
#: pypowsybl converts no inverter, and only some DC links. As energy sources, all of them get their bus.
AS_SOURCES = ("PowerElectronicsConnection", "CsConverter", "VsConverter")
BRANCHES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch", "PowerTransformer")
SWITCHES = ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "Fuse", "Jumper", "DisconnectingCircuitBreaker")
INJECTIONS = (
    "EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "EnergySource", "AsynchronousMachine",
    "SynchronousMachine", "ExternalNetworkInjection", "EquivalentInjection", "StaticVarCompensator", *AS_SOURCES,
)  # fmt: skip
SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
UNIT_TYPES = {"PhotoVoltaicUnit": "PV", "PowerElectronicsWindUnit": "wind", "BatteryUnit": "battery"}
#: The profiles that no power flow uses.
UNUSED = re.compile("Dynamics|DiagramLayout")


class Objects:
    """Each object's `class` and its attributes by their last name, joined from all profiles, by its id."""

    def __init__(self) -> None:
        self.all: dict[str, dict[str, str]] = defaultdict(dict)
        self.profiles: set[str] = set()
        self.moments: set[str] = set()
        self.version = "2.4.15"

    def take(self, name: str, content: bytes) -> bytes:
        """Returns the file as pypowsybl is to read it, which is empty if it need not."""
        try:
            root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, remove_comments=True))
        except etree.XMLSyntaxError as error:
            raise InputError(f"{name} is no sound XML ({error.msg}).") from None
        profiles = [each.text or "" for each in root.iterfind("{*}FullModel/{*}Model.profile")]
        if root.tag != f"{RDF}RDF" or (profiles and all(map(UNUSED.search, profiles))):
            return b""
        self.profiles.update(profiles)
        if any("SteadyState" in each for each in profiles):
            self.moments.update(each.text or "" for each in root.iterfind("{*}FullModel/{*}Model.scenarioTime"))
        if any("/CIM100" in each for each in root.nsmap.values()):
            self.version = "3.0"
        is_changed = _complete(root)
        for element in root.iterchildren("{*}*"):
            space, _, kind = element.tag.rpartition("}")
            own = self.all[_id(element.get(f"{RDF}ID") or element.get(f"{RDF}about", ""))]
            if element.get(f"{RDF}ID") or "class" not in own:
                own["class"] = kind
            for part in element.iterchildren("{*}*"):
                reference = part.get(f"{RDF}resource")
                own[part.tag.rpartition(".")[2]] = _id(reference) if reference else (part.text or "").strip()
            if kind in AS_SOURCES:
                element.tag, is_changed = f"{space}}}EnergySource", True
        return etree.tostring(root) if is_changed else content

    def has(self, profile: str) -> bool:
        return any(re.search(rf"/{profile}(-EU)?/", each) for each in self.profiles)

    def of(self, *classes: str) -> Iterator[tuple[str, dict[str, str]]]:
        return ((key, own) for key, own in self.all.items() if own.get("class") in classes)

    def label(self, key: str) -> str:
        return f"{self.all[key]['class']} {self.all[key].get('name', '')} (mRID {key})"

    @property
    def f_hz(self) -> float:
        return next((_number(own, "frequency", 50) for _, own in self.of("BaseFrequency")), 50.0)

    def check_whole(self) -> None:
        for words, name in (
            ("equipment (EQ)", "(EquipmentCore|CoreEquipment)"),
            ("steady state (SSH)", "SteadyStateHypothesis"),
        ):
            if not self.has(name):
                raise InputError(f"not a whole CGMES model: the archive has no {words} profile.")
        if len(self.moments) > 1:
            raise InputError(
                f"the archive has SSH profiles of several moments: {some(sorted(self.moments))}. Keep one."
            )
        ends = [(own.get("ConductingEquipment", ""), self._node(own)) for _, own in self.of("Terminal")]
        if loose := [key for key, node in ends if node and node not in self.all and key in self.all]:
            advice = "its boundary set is of another version"
            if not self.has("EquipmentBoundary"):
                advice = "it cannot be converted without its boundary set. Give that as `boundary`, beside `network`"
            raise InputError(f"{some(map(self.label, loose), 2)} end at nodes that the files do not hold: {advice}.")

    def _node(self, terminal: dict[str, str]) -> str:
        node = terminal.get("ConnectivityNode", "")
        return terminal.get("TopologicalNode") or self.all.get(node, {}).get("TopologicalNode", node)

    def _terminals(self) -> dict[str, list[dict[str, str]]]:
        found = defaultdict(list)
        for _, own in self.of("Terminal"):
            found[own.get("ConductingEquipment", "")].append(own)
        return found

    def carrying_power(self) -> Iterator[str]:
        """The equipment that is in service and connected, and not bridged."""
        terminals = self._terminals()
        for key, own in self.of(*BRANCHES, *SWITCHES, *INJECTIONS, *SHUNTS):
            ends = terminals[key]
            is_bridged = len(ends) > 1 and len(set(map(self._node, ends))) == 1 and self._node(ends[0])
            is_cut = own.get("open") == "true" or any(each.get("connected") == "false" for each in ends[:2])
            is_idle = own["class"] == "EquivalentInjection" and not _mva(own)
            if own.get("inService") != "false" and not (is_bridged or is_idle or (is_cut and len(ends) < 3)):
                yield key

    def facts(self) -> dict[str, dict[str, Any]]:
        """See `powsybl.model.FACTS`. In CGMES, power into an element is positive."""
        facts: dict[str, dict[str, Any]] = defaultdict(dict)
        nodes = ("TopologicalNode", "Substation")
        for order, (key, own) in enumerate(self.of(*BRANCHES, *SWITCHES, *INJECTIONS, *SHUNTS, *nodes)):
            facts[key] = {"order": order, "kind": own["class"], "in_service": own.get("inService") != "false"}
            facts[key] |= {
                "length_km": _number(own, "length"),
                "reference_priority": _number(own, "referencePriority", 0) or math.inf,
                "currentLimit": _number(own, "ratedCurrent"),
            }
            if own["class"] in AS_SOURCES:
                unit = self.all.get(own.get("PowerElectronicsUnit", ""), {})
                facts[key] |= {"given_mva": -_mva(own), "unit_type": UNIT_TYPES.get(unit.get("class", ""))}
                facts[key]["peak_mw"] = _number(unit, "maxP", _number(own, "ratedS"))
            elif schedule := self.all.get(own.get("EnergySchedulingType", ""), {}).get("name", "").lower():
                facts[key]["unit_type"] = "wind" if "wind" in schedule else "PV" if "solar" in schedule else None
        for _, own in self.of("PowerTransformerEnd"):
            clocks = facts[own.get("PowerTransformer", "")].setdefault("clock_degree", {})
            clocks[_number(own, "endNumber")] = 30 * _number(own, "phaseAngleClock", 0)
        for _, own in self.of("SvVoltage"):
            if kv := _number(own, "v", 0):
                facts[own.get("TopologicalNode", "")]["solved_kv"] = cmath.rect(
                    kv, math.radians(_number(own, "angle", 0))
                )
        for _, own in self.of("SvPowerFlow"):
            facts[self.all.get(own.get("Terminal", ""), {}).get("ConductingEquipment", "")]["solved_mva"] = -_mva(own)
        for _, own in self.of("SvInjection"):
            facts[own.get("TopologicalNode", "")]["solved_mva"] = _mva(own, "Injection")
        for _, own in self.of("PositionPoint"):
            place = {"coordinates": [_number(own, "xPosition", 0), _number(own, "yPosition", 0)], "type": "Point"}
            facts[self.all.get(own.get("Location", ""), {}).get("PowerSystemResources", "")]["geo"] = json.dumps(place)
        return dict(facts)


def _complete(root: etree._Element) -> bool:
    """Whether anything was missing. pypowsybl silently skips an SSH with no authority, and a target with no unit."""
    was_missing = False
    for given, needed, value in (
        ("Model.profile", "Model.modelingAuthoritySet", "unnamed"),
        ("RegulatingControl.targetValue", "RegulatingControl.targetValueUnitMultiplier", "k"),
    ):
        for each in root.findall(f"*/{{*}}{given}"):
            if each.getparent().find(f"{{*}}{needed}") is None:
                etree.SubElement(each.getparent(), each.tag.replace(given, needed)).text, was_missing = value, True
    return was_missing


def _id(reference: str) -> str:
    """As pypowsybl has it."""
    return unquote(reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_"))


def _number(own: dict[str, str], attribute: str, default: float = math.nan) -> float:
    try:
        return float(own.get(attribute) or default)
    except ValueError:
        raise InputError(
            f"{own['class']} {own.get('name', '')}: {attribute} is no number ({own[attribute][:20]})."
        ) from None


def _mva(own: dict[str, str], suffix: str = "") -> complex:
    return complex(_number(own, f"p{suffix}", 0), _number(own, f"q{suffix}", 0))
