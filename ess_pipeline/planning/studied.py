"""One outage, as far as it is known, and its row in `outages.csv`."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ess_pipeline.errors import InputError
from ess_pipeline.grid.change import Change
from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.outages import Outage, switching
from ess_pipeline.model.in_force import allowed_loading
from ess_pipeline.planning.case import Case
from ess_pipeline.planning.cover import A_LIMIT, LOST_LOAD
from ess_pipeline.planning.diagnosis import diagnose, sentence
from ess_pipeline.planning.riding import Ridden
from ess_pipeline.planning.screening import Screened, screen
from ess_pipeline.planning.weakened import Weakened, weakened
from ess_pipeline.planning.year import Checked

#: Between so many days are tried before all of an outage's stressed ones.
FIRST_DAYS = (2, 12)
#: After so many days that no storage can carry, nothing is built for an outage.
HOPELESS_DAYS = 3
#: A day on which the voltage collapses for longer is one of them: a battery would have no time to charge.
COLLAPSED_HOURS = 12
ROUNDING_MW = 1e-9
COLUMNS = [
    "name", "holds", "failing_days", "max_loading_percent", "unsupplied_mw", "binding", "stressed_days", "date",
    "closed", "lost", "reason", "fails_by",
]  # fmt: skip


@dataclass
class Studied:
    outage: Outage
    change: Change
    unsupplied_mw: float
    lost: list[str]
    #: The days on which more load is lost than the study allows, the worst first.
    blackouts: list[str] = field(default_factory=list)
    #: The network is kept only if it has stressed hours.
    screened: Screened | None = None
    network: Weakened | None = None
    #: Why it could not be screened.
    fault: str = ""
    joined: list[str] = field(default_factory=list)
    hopeless: list[str] = field(default_factory=list)
    #: Its stressed days with the present batteries: the worst, or all.
    ridden: Ridden | None = None
    #: The days that have failed with any batteries so far, the latest first.
    suspects: list[str] = field(default_factory=list)

    @property
    def dates(self) -> list[str]:
        return self.screened.dates if self.screened else []

    @property
    def fails(self) -> bool:
        return bool(self.ridden and self.ridden.failing)

    @property
    def remedies(self) -> list[list[str]]:
        """The sets of elements that would each end its need, if reinforced. Only a twin keeps lost load supplied."""
        return [self.outage.out] if self.blackouts or not self.screened else [self.outage.out, self.screened.overloaded]

    @property
    def is_given_up(self) -> bool:
        return len(self.hopeless) >= HOPELESS_DAYS

    @property
    def hardest(self) -> list[str]:
        """The few days to try before all."""
        dates = [date for date in dict.fromkeys([*self.suspects, *self.dates]) if date not in self.hopeless]
        return (self.dates if self.is_given_up or not dates else dates)[: np.clip(len(self.suspects), *FIRST_DAYS)]

    def take(self, ridden: Ridden) -> None:
        self.ridden = ridden
        self.suspects = list(dict.fromkeys([*ridden.failing, *self.suspects]))

    @property
    def waiting(self) -> list[str]:
        """Its failing days that may still join."""
        failing = self.ridden.failing if self.ridden and not self.is_given_up else []
        return [date for date in failing if date not in (*self.joined, *self.hopeless)]


def study_outage(case: Case, filed: Filed, ordinary: Checked, outage: Outage) -> Studied:
    change, devices = switching(filed, outage), case.network.devices
    try:
        network = weakened(case, filed, change, ordinary)
    except InputError as error:
        return Studied(outage, change, np.nan, [], fault=error.problems[0])
    is_live = np.isin(np.arange(case.network.circuit.nodes), network.node_of.index if network else [])
    lost = (devices.kind == "load").to_numpy() & ~is_live[devices.node]
    days = case.profiles.on(list(ordinary.days.date))
    lost_mw = days.device_mva(case.network).real[:, lost].clip(0).sum(axis=1)
    lost_mw += (-case.network.constant_mva.real[~is_live]).clip(0).sum()
    daily_mw = pd.Series(lost_mw).groupby(days.hours.date).max().sort_values(ascending=False, kind="stable")
    blackouts = list(daily_mw.index[daily_mw > case.study.security.allowed_lost_mw + ROUNDING_MW])
    screened, kept = screen(network) if network else (None, None)
    hours = screened.stressed.groupby("date").collapses.sum() if screened else pd.Series(dtype=int)
    hopeless = list(hours.index[hours > COLLAPSED_HOURS])
    return Studied(
        outage, change, lost_mw.max(), list(devices.label[lost]), blackouts, screened, kept, hopeless=hopeless
    )


def outage_row(filed: Filed, studied: Studied, ordinary: Checked, binding: Collection[str]) -> dict[str, object]:
    screened, ridden, reason = studied.screened, studied.ridden, studied.fault
    failing = list(ordinary.days.date) if studied.fault else ridden.failing if ridden else []
    if ridden and len(collapsed := ridden.collapsed):
        first = collapsed.iloc[0]
        reason = f"the voltage collapses in {len(collapsed)} hours, such as hour {first.step} of {first.date}"
    elif ridden and studied.network and len(ridden.violations):
        reason = _shortfall(ridden.violations, studied.network.case)
    if ridden and ridden.untried:
        reason += f"; stressed days that were not operated, and count as failing: {ridden.untried}"
    if studied.blackouts:
        cut_off = f"{studied.unsupplied_mw:.3g} MW of load is lost" + ", which is all of it" * (screened is None)
        reason, failing = "; ".join(filter(None, [cut_off, reason])), list(dict.fromkeys(failing + studied.blackouts))
    loadings = [] if ridden and len(ridden.collapsed) else [each.loading for each in (screened, ridden) if each]
    return {
        "name": studied.outage.name,
        "holds": not failing,
        "failing_days": len(failing),
        "max_loading_percent": 100 * pd.Series(loadings, dtype=float).max(),
        "unsupplied_mw": studied.unsupplied_mw,
        "binding": studied.outage.name in binding,
        "stressed_days": len(studied.dates),
        "date": next(iter(failing), screened and screened.worst_date),
        "closed": "; ".join(map(filed.label, studied.change.add)),
        "lost": ", ".join(studied.lost),
        "reason": reason,
        "fails_by": LOST_LOAD if studied.blackouts else A_LIMIT if failing else "",
    }


def _shortfall(violations: pd.DataFrame, case: Case) -> str:
    """What is left, with the MVA by which the worst branch is overloaded."""
    said = sentence(diagnose(violations, case.network, case.study.limits), hours=True)
    if (overloads := violations[violations.kind == "loading"]).empty:
        return said
    branches = case.network.branches.assign(allowed=allowed_loading(case.network.branches, case.study.limits))
    branches = branches.groupby("label")[["from_mva", "to_mva", "allowed"]].min().loc[overloads.label]
    excess_mva = (overloads.reading.to_numpy() / 100 - branches.allowed) * branches[["from_mva", "to_mva"]].min(axis=1)
    return f"{said}; the shortfall reaches {excess_mva.max():.3g} MVA"
