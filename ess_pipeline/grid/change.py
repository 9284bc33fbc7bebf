"""How a network differs from its file, and the projects that make it so."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, field


@dataclass(frozen=True)
class Change:
    """Each element is a table and an index, such as "line 3"."""

    #: Each time that one is listed, it gets another circuit or unit.
    parallel: list[str] = field(default_factory=list)
    #: Put in service, or closed; and taken out, or opened.
    add: list[str] = field(default_factory=list)
    remove: list[str] = field(default_factory=list)
    #: Each loses one of its parallel circuits or units.
    fewer: list[str] = field(default_factory=list)
    #: Plants that take the place of a slack.
    slack: list[str] = field(default_factory=list)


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
    #: In which it is built, in a study with a horizon.
    year: int | None = None


def together(changes: Iterable[Change]) -> Change:
    lists = zip(*(astuple(change) for change in (Change(), *changes)), strict=True)
    return Change(*([element for elements in each for element in elements] for each in lists))
