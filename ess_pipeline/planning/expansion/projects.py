"""The projects that a study may build: the planner's own, those of the two prices, or those of a given plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import ValidationError

from ess_pipeline.errors import Assumption, InputError, some, sort_notes
from ess_pipeline.grid.change import Change, Project, together
from ess_pipeline.grid.filed import Filed
from ess_pipeline.grid.ratings import RATED
from ess_pipeline.networks.names import labels
from ess_pipeline.networks.references import find_element, table_and_index
from ess_pipeline.networks.schema import NO_RATING_MVA
from ess_pipeline.planning.choices import check_choices
from ess_pipeline.planning.given import given_table
from ess_pipeline.study.model import file_beside
from ess_pipeline.study.reinforcement import OwnProject, Reinforcement

#: Between the elements in a cell of `projects.csv`.
SEPARATOR = "; "
#: A lower price was probably meant in thousands.
LEAST_PRICES = {"line_eur_per_km": 2000, "transformer_eur_per_mva": 500}
LISTS = ("parallel", "add", "remove")


@dataclass(frozen=True)
class Catalogue:
    projects: list[Project]
    #: They are those of `storage.fixed`, and all are built.
    are_given: bool
    notes: list[str]
    warnings: list[str]


def catalogue(filed: Filed) -> Catalogue:
    """Raises one InputError with all that is wrong with the projects."""
    study = filed.study
    if path := file_beside(study.storage.fixed, "projects.csv"):
        given = _given(filed, path)
        note = f"Projects, which are checked and not chosen: {some((each.name for each in given), 12) or 'none'}."
        return Catalogue(given, True, [note], [])
    problems: list[str] = []
    projects: list[Project] = []
    said: list[str] = []
    for at, own in enumerate(study.reinforcement.projects):
        where = f'reinforcement.projects.{at} ("{own.name}")'
        try:
            projects.append(project := _resolved(filed, own, where))
            said += [f"{own.name}: {project.work}.", *_still_open(filed, project)]
            _check_network(filed, project.change, where)
        except InputError as error:
            problems += error.problems
    try:
        projects += [*_circuits(filed, said), *_units(filed, said)]
    except InputError as error:
        problems += error.problems
    if problems:
        raise InputError(*problems)
    said += _doubtful_prices(study.reinforcement)
    return Catalogue(projects, False, *sort_notes(said))


def _doubtful_prices(prices: Reinforcement) -> Iterator[str]:
    for key, least_eur in LEAST_PRICES.items():
        given = getattr(prices, key)
        for eur in (
            each for each in (given.values() if isinstance(given, dict) else [given]) if each and each < least_eur
        ):
            yield Assumption(f"reinforcement.{key} is only {eur:g}. It is in euros, not in thousands.")


def _resolved(filed: Filed, own: OwnProject, where: str) -> Project:
    found: dict[str, list[str]] = {key: [] for key in LISTS}
    problems: list[str] = []
    for key, reference in [(name, each) for name in LISTS for each in getattr(own, name)]:
        try:
            found[key].append(element := find_element(filed.unchanged[0], reference, f"{where}, {key}"))
        except InputError as error:
            problems += error.problems
            continue
        if fault := _fault(filed, key, element):
            problems.append(f"{where}, {key}: {filed.label(element)} {fault}.")
    if problems:
        raise InputError(*problems)
    return _project(filed, own.name, Change(**found), own.cost_eur, own.life_years)


def _fault(filed: Filed, key: str, element: str) -> str:
    table = table_and_index(element)[0]
    is_on, (on, off) = filed.is_on(element), _states(table)
    if key == "parallel" and table not in RATED:
        return "is no line or transformer"
    if key == "add" and is_on:
        opened = filed.open_switches(element)
        return f"is {on} already" + f". To close it, add {some(opened)}" * bool(opened)
    if key != "add" and not is_on:
        return f"is {off} in the network's file"
    return ""


def _states(table: str) -> tuple[str, str]:
    return ("closed", "open") if table == "switch" else ("in service", "out of service")


def _still_open(filed: Filed, project: Project) -> Iterator[str]:
    added = project.change.add
    for element in (*added, *project.change.parallel):
        if opened := [switch for switch in filed.open_switches(element) if switch not in added]:
            said = f"{project.name}: {filed.label(element)} stays open at {some(opened)}, so it carries nothing."
            yield Assumption(f"{said} To close it, list the switch under `add`.")


def _check_network(filed: Filed, change: Change, where: str) -> None:
    try:
        before, after = filed.unchanged[1], filed.changed(change)[1]
        if not before.buses.index.isin(after.buses.index).all():
            # A bus without load is no longer live, and the study may name it.
            check_choices(filed.study, after)
    except InputError as error:
        raise InputError(*(f"{where}: {problem}" for problem in error.problems)) from None


def _project(
    filed: Filed, name: str, change: Change, investment_eur: float, life_years: int | None = None, repeats: bool = False
) -> Project:
    life_years = life_years or filed.study.reinforcement.life_years
    cost_eur = investment_eur * filed.study.costs.of_an_asset(life_years)
    return Project(name, change, _in_words(filed, change), float(investment_eur), life_years, cost_eur, repeats)


def _in_words(filed: Filed, change: Change) -> str:
    words = [f"a {'circuit' if each[0] == 'l' else 'unit'} beside {filed.label(each)}" for each in change.parallel]
    for at, elements in enumerate((change.add, change.remove)):
        words += [f"{filed.label(each)} {_states(table_and_index(each)[0])[at]}" for each in elements]
    return SEPARATOR.join(words)


def _beside(filed: Filed, table: str, investment_eur: pd.Series) -> list[Project]:
    changes = (Change(parallel=[f"{table} {index}"]) for index in investment_eur.index)
    return [
        _project(filed, _in_words(filed, change).removeprefix("a "), change, eur, repeats=True)
        for change, eur in zip(changes, investment_eur, strict=True)
    ]


def _circuits(filed: Filed, said: list[str]) -> list[Project]:
    price, key = filed.study.reinforcement.line_eur_per_km, "reinforcement.line_eur_per_km"
    lines = filed.carrying("line")
    if price is None or price == {}:
        return []
    level_kv = lines.from_bus.map(filed.net.bus.vn_kv)
    per_km = pd.Series(np.nan if isinstance(price, dict) else price, lines.index)
    for kv, eur in price.items() if isinstance(price, dict) else ():
        if not (at_level := np.isclose(level_kv, kv)).any():
            levels = some(f"{each:g}" for each in sorted(level_kv.unique()))
            raise InputError(f"{key}: no line has {kv:g} kV; the lines have {levels or 'no'} kV.")
        per_km[at_level] = eur
    if per_km.isna().any():
        levels = some(f"{each:g}" for each in sorted(level_kv[per_km.isna()].unique()))
        said.append(f"The lines at {levels} kV have no price, so none gets another circuit.")
    unmeasured = lines.reindex(columns=["has_length"]).has_length.eq(False) & per_km.notna()
    advice = "List what could be built under reinforcement.projects, each with its cost"
    if unmeasured.any():
        why = "the network's file gives no length in km, so a price per km cannot be applied"
        if not (per_km := per_km.mask(unmeasured)).notna().any():
            raise InputError(f"{key}: {why}. {advice}, and leave this price out.")
        said.append(Assumption(f"No circuit is offered beside {labels('line', lines[unmeasured])}: {why}. {advice}."))
    lines = lines[per_km.notna()]
    for kv, lengths_km in lines.length_km.groupby(level_kv):
        if len(lengths_km) > 3 and (lengths_km == 1).all():
            doubt = f"Every line at {kv:g} kV is exactly 1 km long, as in a network converted from MATPOWER."
            said.append(Assumption(f"{doubt} If those are not its lengths, its circuits are priced wrongly. {advice}."))
    said.append(f"Lines that may get more circuits: {len(lines)}, of {lines.length_km.sum():.4g} km in all.")
    return _beside(filed, "line", lines.length_km * per_km[lines.index])


def _units(filed: Filed, said: list[str]) -> list[Project]:
    if (price := filed.study.reinforcement.transformer_eur_per_mva) is None:
        return []
    projects = []
    for table, rating in (("trafo", "sn_mva"), ("trafo3w", "sn_hv_mva")):
        units = filed.carrying(table)
        if (unrated := units[rating] >= NO_RATING_MVA).any():
            said.append(Assumption(f"No unit is offered beside {labels(table, units[unrated])}, for lack of a rating."))
        projects += _beside(filed, table, price * units[rating][~unrated])
    said.append(f"Transformers that may get more units: {len(projects)}.")
    return projects


def _given(filed: Filed, path: Path) -> list[Project]:
    """From a result's `projects.csv`, at this study's discount rate and length."""
    table = given_table(path, ["name", "investment_eur", "life_years", *LISTS]).fillna("")
    projects = []
    for line, row in enumerate(table.to_dict("records"), start=2):
        lists = {key: [each for each in str(row[key]).split(";") if each.strip()] for key in LISTS}
        keys = {"name": row["name"], "cost_eur": row["investment_eur"], "life_years": row["life_years"]}
        try:
            own = OwnProject.model_validate(keys | lists)
        except ValidationError:
            raise InputError(
                f"{path}, line {line}: a project needs a name, an investment, a life and an element"
            ) from None
        projects.append(project := _resolved(filed, own, f"{path}, line {line}"))
        if (work := row.get("work") or project.work) != project.work:
            raise InputError(f'{path}, line {line}: it is "{work}" there, but "{project.work}" in this network')
    _check_network(filed, together(each.change for each in projects), str(path))
    return projects


def project_table(projects: list[Project]) -> pd.DataFrame:
    """`projects.csv`. Where several circuits go beside one line, they are numbered."""
    columns = ["name", "investment_eur", "cost_eur", "life_years", "work"]
    rows = [
        [getattr(each, name) for name in columns] + [SEPARATOR.join(getattr(each.change, key)) for key in LISTS]
        for each in projects
    ]
    table = pd.DataFrame(rows, columns=[*columns, *LISTS])
    if any(each.year is not None for each in projects):
        table = table.assign(year=[each.year for each in projects]).sort_values(
            "year", kind="stable", ignore_index=True
        )
    number = table.groupby("name").cumcount() + 1
    return table.assign(name=table.name.mask(number > 1, table.name + " (" + number.astype(str) + ")"))
