"""Which sites every plan of a campaign has, and which come and go."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ess_pipeline.report.cases import Case
from ess_pipeline.report.folder import Record, read_csv, records
from ess_pipeline.report.formats import site_label


def recurring_sites(folder: Path, plans: Sequence[Case]) -> list[Record]:
    """The most often built first. `energy_mwh` and `converter_mva` are by case, for the cases that build the site."""
    built: dict[tuple[str, int, str], dict[str, Record]] = defaultdict(dict)
    for case in plans:
        for site in records(read_csv(folder / case.name / "sizes.csv")):
            built[site["grid"], site["bus"], site_label(site)][case.name] = site
    rows = [
        Record(
            {size: {name: site[size] for name, site in sites.items()} for size in ("energy_mwh", "converter_mva")},
            grid=grid,
            label=label,
            always=len(sites) == len(plans),
        )
        for (grid, _, label), sites in built.items()
    ]
    return sorted(rows, key=lambda row: (-len(row["energy_mwh"]), -sum(row["energy_mwh"].values())))
