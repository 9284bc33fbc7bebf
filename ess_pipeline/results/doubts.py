"""The warnings of a study with a horizon."""

from collections.abc import Iterator

from ess_pipeline.grid.change import Project
from ess_pipeline.grid.network import Network
from ess_pipeline.study import Study
from ess_pipeline.study.model import sizes_file


def doubts_on_growth(study: Study, network: Network) -> Iterator[str]:
    horizon, fixed, devices = study.horizon, study.storage.fixed, network.devices
    if len(horizon.build_years) > 1 and not (horizon.demand_growth or horizon.pv_growth):
        yield "Nothing grows, so every stage is the same year. Set horizon.demand_growth or horizon.pv_growth."
    generation = devices[devices.element == "sgen"]
    pv_mw, other_mw = (generation.peak_mw[(generation.kind == "pv") == is_pv].sum() for is_pv in (True, False))
    if horizon.pv_growth and other_mw >= pv_mw:
        yield (
            f"horizon.pv_growth applies to the PV alone, which reaches {pv_mw:.3g} MW. The other {other_mw:.3g} MW of "
            "generation do not grow. Give those that are solar the type PV."
        )
    if isinstance(fixed, str) and sizes_file(fixed).with_name("stages.csv").is_file():
        yield "storage.fixed is a plan in stages, but all of it is taken to stand from the first year."


def doubts_on_build_years(study: Study, first_violation: int | None, wires_only: list[Project]) -> Iterator[str]:
    """Wires that must come at a stage's start, years before they are needed, make a battery look better than it is."""
    if first_violation is None or study.storage.fixed is not None or first_violation in study.horizon.build_years:
        return
    start = max(year for year in study.horizon.build_years if year < first_violation)
    if any(project.year == start for project in wires_only):
        yield (
            f"No limit breaks before {first_violation}, but wires for that year can only be built in {start}. Add "
            f"{first_violation} to horizon.build_years: the plan may cost less, and putting wires off be worth less."
        )
