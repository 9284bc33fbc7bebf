"""UCTE-DEF, from pypowsybl's model of it."""

import re
from collections import Counter
from typing import Any

from ess_pipeline.errors import Assumption, InputError, some
from ess_pipeline.networks.exchange.powsybl.convert import convert
from ess_pipeline.networks.exchange.powsybl.model import Model, load

#: By block: so many characters start a record, and name it.
NAME_WIDTHS = {"N": 8, "Z": 8, "L": 19, "T": 19}


def read_ucte(text: str, notes: list[str]) -> dict[str, Any]:
    """For `assemble`."""
    # Its columns are counted in characters.
    text = "\n".join(line for line in text.splitlines() if line.strip()).encode("ascii", "replace").decode()
    if not re.search(r"(?m)^##N", text):
        raise InputError("not a UCTE-DEF file, which has a block of nodes under ##N.")
    blocks = re.findall(r"(?ms)^##([NLT]|Z..)[ \t]*\n(.*?)(?=^##|\Z)", text)
    names = [line[: NAME_WIDTHS[block[0]]] for block, records in blocks for line in records.splitlines()]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{some(twice)} is given twice. Parallel branches need order codes of their own.")
    options = {"ucte.import.combine-phase-angle-regulation": "true", "ucte.import.create-areas": "false"}
    network = load(lambda library: library.load_from_string("grid.uct", text, options))[0]

    facts = {
        name + suffix: {"name": name.strip(), "order": order}
        for order, name in enumerate(names)
        for suffix in ("", "_load", "_generator")
    }
    for unit in network.get_extensions("slackTerminal").element_id:
        facts.setdefault(unit, {})["reference_priority"] = 1
    for key, nominal_mva in network.get_2_windings_transformers(all_attributes=True).get("nomimalPower", {}).items():
        facts.setdefault(key, {})["rated_s"] = float(nominal_mva or "nan")
    notes.append("a transformer is rated by its current limit, and only without one by its nominal power.")
    if re.search(r"(?m)^##TT\s+[^#\s]", text):
        notes.append(Assumption("the block ##TT is left out: the taps are as the block ##R gives them."))
    return convert(Model(network, facts, notes))
