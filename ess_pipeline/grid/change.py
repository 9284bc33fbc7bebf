"""How a network differs from its file, and the projects that make it so."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Change:
    """Each element is a table and an index, such as "line 3"."""

    #: Each time that one is listed, it gets another circuit or unit.
    parallel: list[str] = field(default_factory=list)
    #: Put in service, or closed; and taken out, or opened.
    add: list[str] = field(default_factory=list)
    remove: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Project:
    name: str
    change: Change
    #: The change in words.
    work: str
    investment_eur: float
    life_years: int
    #: The present cost over the study.
    cost_eur: float
    #: It is one circuit or unit at the study's price, so there can be more of it. The planner's own are built once.
    repeats: bool = False


def together(changes: Iterable[Change]) -> Change:
    whole = Change()
    for change in changes:
        whole = Change(whole.parallel + change.parallel, whole.add + change.add, whole.remove + change.remove)
    return whole
