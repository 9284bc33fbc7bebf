"""The problem that a results folder answers, read without its answer, for the reference solvers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import yaml

from ess_pipeline.study.model import Study

HOUR = ["scenario", "step"]
KILO_PER_MEGA = 1000
BEYOND_THE_CORE = {
    "storage": (
        "max_converter_mva",
        "max_energy_mwh",
        "site_limits",
        "max_sites",
        "min_duration_hours",
        "max_duration_hours",
        "max_cycles_per_day",
        "usable_share",
        "fixed",
        "loss_model",
        "life_years",
        "fade_per_year",
        "module",
    ),
    "costs": ("site_eur", "throughput_eur_per_mwh", "curtailment_eur_per_mwh", "years"),
    "taps": ("setpoint_pu",),
}


@dataclass(frozen=True)
class Reference:
    status: str
    """`optimal`, or the solver's own word."""
    total_cost_eur: float
    storage_cost_eur: float
    sizes: pd.DataFrame
    """A row per candidate: bus, energy_mwh, converter_mva."""
    seconds: float
    """Building and solving, without reading the files."""
    first_solve_seconds: float
    """The same, up to the end of the first solve."""
    solves: int = 1


@dataclass(frozen=True)
class Case:
    study: Study
    net: pp.pandapowerNet
    """Without storage."""
    balance: pd.DataFrame
    """By (scenario, step), in order, with `repeats`: how often the hour counts over the life."""
    realised: pd.DataFrame
    """[hour, (element, column, index)]: the loads and sgens."""
    schedule: pd.DataFrame | None
    """The same for all set-points of the day-ahead schedule, if the folder has them."""
    scheduled_mw: pd.DataFrame
    """[hour, (element, index)]"""

    @property
    def following(self) -> np.ndarray:
        """Each hour's successor in its day's closed cycle."""
        position = pd.Series(range(len(self.balance)), self.balance.index).groupby("scenario")
        return position.shift(-1).fillna(position.transform("first")).to_numpy(int)

    @property
    def size_prices_eur(self) -> tuple[float, float]:
        """Per MWh and per MVA, with upkeep."""
        costs = self.study.costs
        factor = KILO_PER_MEGA * (1 + costs.upkeep_share_per_year * costs.annuity)
        return factor * costs.energy_eur_per_kwh, factor * costs.converter_eur_per_kva

    def reserve_prices_eur(self, plants: pd.DataFrame, direction: str) -> np.ndarray:
        """[hour, plant]: per MW, over the life."""
        name = f"reserve_{direction}_eur_per_mwh"
        own = plants[name].to_numpy()
        return np.where(np.isnan(own), self.balance[[name]].to_numpy(), own) * self.balance[["repeats"]].to_numpy()


def read_case(folder: Path) -> Case:
    study = Study.model_validate(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
    net = pp.from_json(str(folder / "network.json"))
    net.storage = net.storage.iloc[:0]
    _refuse_options(study, net)
    balance = pd.read_parquet(folder / "balance.parquet").set_index(HOUR).sort_index()
    days_per_year = pd.read_csv(folder / "scenarios.csv", index_col="scenario")["days_per_year"]
    balance["repeats"] = days_per_year[balance.index.get_level_values("scenario")].to_numpy() * study.costs.annuity
    generation = pd.read_parquet(folder / "generation.parquet").astype({"element": str})
    return Case(
        study,
        net,
        balance,
        _read_setpoints(folder / "setpoints.parquet", [("element", "in", ["load", "sgen"])]),
        _read_setpoints(folder / "schedule.parquet") if (folder / "schedule.parquet").exists() else None,
        generation.pivot(index=HOUR, columns=["element", "index"], values="scheduled_mw").sort_index(),
    )


def _read_setpoints(path: Path, filters: list | None = None) -> pd.DataFrame:
    table = pd.read_parquet(path, filters=filters).astype({"element": str, "column": str})
    return table.pivot(index=HOUR, columns=["element", "column", "index"], values="value").sort_index()


def _refuse_options(study: Study, net: pp.pandapowerNet) -> None:
    default = Study()
    used = [
        f"{section}.{key}"
        for section, keys in BEYOND_THE_CORE.items()
        for key in keys
        if getattr(getattr(study, section), key) != getattr(getattr(default, section), key)
    ]
    if any(table.filter(["ramp_mw_per_hour"]).notna().any(axis=None) for table in (net.gen, net.ext_grid)):
        used.append("ramp_mw_per_hour")
    if used:
        raise ValueError(f"the references do not model {', '.join(used)}")
