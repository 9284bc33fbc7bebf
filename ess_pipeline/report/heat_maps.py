"""Cost, MWh and MVA over two swept keys."""

from collections.abc import Sequence

from ess_pipeline.report.cases import Case, alike_but_for, key_words, measures, values_of
from ess_pipeline.report.charts import shade
from ess_pipeline.report.folder import Record
from ess_pipeline.report.formats import amount, money_unit, number


def heat_maps(cases: Sequence[Case], keys: Sequence[str]) -> list[Record]:
    """Over the two keys with the most values, once for each combination of the other keys."""
    if len(keys) < 2:
        return []
    down, across = sorted(keys, key=lambda key: -len(values_of(cases, key)))[:2]
    maps = []
    for shared, group in alike_but_for(cases, down, across).items():
        rows, columns = values_of(group, down), values_of(group, across)
        at = {(case.settings[down], case.settings[across]): case for case in group}
        # Named cases that change both keys together lie on a diagonal, which is no map.
        if len(at) > max(len(rows), len(columns)):
            tables = [_table(cases, at, measure) for measure in measures(cases)]
            words = Record(down=key_words(down), across=key_words(across))
            maps.append(Record(words, shared=shared, rows=rows, columns=columns, tables=tables))
    return maps


def _table(cases: Sequence[Case], at: dict[tuple[str, str], Case], measure: str) -> Record:
    """Shaded on the whole campaign's scale, so that the maps compare."""
    values = [case.summary[measure] for case in cases if case.solved and case.summary[measure] is not None]
    high = max(values, default=0)
    # The scale spans a tenth of the figure at least, so that a trifle does not look like a trend.
    low = min([high - abs(high) / 10, *values])
    scale, unit = {"energy_mwh": (1, "MWh"), "converter_mva": (1, "MVA")}.get(measure) or money_unit(max(high, -low))
    cells = {}
    for place, case in at.items():
        cells[place] = Record(case=case)
        if case.solved and (value := case.summary[measure]) is not None:
            share = (value - low) / (high - low or 1)
            text = number(value / scale, 2) if unit == "M€" else amount(value / scale)
            cells[place].update(text=text, colour=shade(share), dark=share > 0.62)
    return Record(title=f"{measures(cases)[measure]} ({unit})", cells=cells)
