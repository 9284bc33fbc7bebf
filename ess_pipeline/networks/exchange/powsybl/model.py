"""pypowsybl's model of a file, with the facts that it does not keep, and the tables that are made from it."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable
from logging.handlers import BufferingHandler
from typing import Any

from ess_pipeline.errors import InputError
from ess_pipeline.networks.exchange.tables import UNKNOWN, End, Rating, Tables
from ess_pipeline.networks.schema import NO_RATING_MVA

Record = dict[str, Any]
#: What a file says of an element or a node and pypowsybl does not keep, with the value where it says nothing.
FACTS: Record = {
    "order": math.inf,
    "kind": "",
    "in_service": True,
    "length_km": math.nan,
    "reference_priority": math.inf,
    "given_mva": None,
    "solved_mva": None,
    "solved_kv": UNKNOWN,
    "unit_type": None,
    "peak_mw": math.nan,
    "geo": None,
    "clock_degree": {},
}
#: An outage lasts for hours, so a limit for less than this is no emergency rating.
SHORTEST_EMERGENCY_S = 3600
SIDES = ("ONE", "TWO", "THREE")


def load(read: Callable[[Any], Any]) -> tuple[Any, list[str]]:
    """The network that `read` makes with `pypowsybl.network`, and the warnings that were logged on the way."""
    log, kept = logging.getLogger("powsybl"), BufferingHandler(10**9)
    log.handlers, log.propagate = [kept], False
    log.setLevel(logging.WARNING)
    try:
        import pypowsybl
    except ImportError:
        raise InputError("reading CGMES or UCTE needs an extra: in the clone, type pip install '.[entsoe]'.") from None
    pypowsybl.set_config_read(False)
    try:
        network = read(pypowsybl.network)
    except pypowsybl.PyPowsyblError as error:
        raise InputError(f"it cannot be read ({' '.join(str(error).split())[:300]}).") from None
    return network, [record.getMessage() for record in kept.buffer]


class Model:
    """`facts` are by the id of an element or a node: see `FACTS`."""

    def __init__(self, network: Any, facts: dict[str, Record], notes: list[str], f_hz: float = 50.0) -> None:
        self.network, self.facts, self.tables = network, facts, Tables(f_hz, 100.0, notes)
        network.apply_solved_tap_position_and_section_count_values()
        #: By its id: each bus's index.
        self.index: dict[str, int] = {}
        #: The buses that closed switches join.
        self.busbars: dict[str, set[int]] = defaultdict(set)
        #: By an element's id and side.
        self.limits, self.taps, self.steps = (defaultdict[tuple[str, str], list[Record]](list) for _ in range(3))
        for table, found in (
            (network.get_operational_limits(), self.limits),
            (network.get_ratio_tap_changers(), self.taps),
            (network.get_ratio_tap_changer_steps(), self.steps),
        ):
            for row in table.reset_index().rename(columns={"element_id": "id"}).to_dict("records"):
                found[row["id"], row["side"] if row["side"] in SIDES else ""].append(row)

    def rows(self, table: str) -> list[Record]:
        """With their facts, and in the file's order."""
        found = getattr(self.network, f"get_{table}")(all_attributes=True).reset_index().to_dict("records")
        rows = [row | FACTS | {"name": row["name"] or row["id"]} | self.facts.get(row["id"], {}) for row in found]
        return sorted(rows, key=lambda row: (row["order"], row["id"]))

    def end(self, row: Record, side: int | str = "", rated_mva: float = math.nan) -> End:
        """`rated_mva` is at 1 kV, and stands in where the file has no limit."""
        bus = self.index[row[f"bus_breaker_bus{side}_id"]]
        limits, kv = self.limits[row["id"], SIDES[side - 1] if isinstance(side, int) else ""], self.tables.kv(bus)
        ratings = []
        for kind in {each["type"] for each in limits}:
            scale = 3**0.5 * kv / 1000 if kind == "CURRENT" else 1
            lasting = {each["acceptable_duration"]: scale * each["value"] for each in limits if each["type"] == kind}
            longest = max(lasting)
            if (mva := lasting.get(-1, math.inf)) < NO_RATING_MVA or (kind == "CURRENT" and mva < math.inf):
                emergency = lasting[longest] if longest >= SHORTEST_EMERGENCY_S else math.nan
                by = "current" if kind == "CURRENT" else "apparent_power"
                ratings.append(Rating(mva, emergency if mva < emergency < 10 * mva else math.nan, by))
        return End(bus, min(ratings, default=Rating(rated_mva * kv)), row[f"connected{side}"] and row["in_service"])

    def place(self, row: Record) -> tuple[int, bool]:
        """An injection's bus, and whether it is on."""
        return self.index[row["bus_breaker_bus_id"]], row["connected"] and row["in_service"]
