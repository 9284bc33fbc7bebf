"""The warnings of a study with a horizon."""

from collections.abc import Iterator

from ess_pipeline.grid.network import Network
from ess_pipeline.study import Study
from ess_pipeline.study.model import sizes_file


def doubts_on_growth(study: Study, network: Network) -> Iterator[str]:
    horizon, fixed, devices = study.horizon, study.storage.fixed, network.devices
    if len(horizon.build_years) != 1 and not horizon.has_growth:
        yield "Nothing grows, so every year is the same. Set horizon.demand_growth or horizon.pv_growth."
    generation = devices[devices.element == "sgen"]
    pv_mw, other_mw = (generation.peak_mw[(generation.kind == "pv") == is_pv].sum() for is_pv in (True, False))
    if horizon.pv_growth and other_mw >= pv_mw and not horizon.growth:
        yield (
            f"horizon.pv_growth applies to the PV alone, which reaches {pv_mw:.3g} MW. The other {other_mw:.3g} MW of "
            "generation do not grow. Give those that are solar the type PV, and name the others in horizon.growth."
        )
    if isinstance(fixed, str) and sizes_file(fixed).with_name("stages.csv").is_file():
        yield "storage.fixed is a plan in stages, but all of it is taken to stand from the first year."
