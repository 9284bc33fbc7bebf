"""Where, along a swept key, the battery gives way to the cable."""

from collections.abc import Sequence
from itertools import groupby

from ess_pipeline.report.cases import Case, alike_but_for, key_words, values_of
from ess_pipeline.report.folder import Record

ANSWERS = {
    (False, False): "nothing",
    (True, False): "storage",
    (False, True): "wires",
    (True, True): "wires and storage",
}


def giving_way(cases: Sequence[Case], keys: Sequence[str]) -> list[Record]:
    """A row for each key and each setting of the others along which the kind of answer changes."""
    if not any(case.summary["projects"] for case in cases):
        return []
    rows = []
    for key in keys:
        for shared, group in alike_but_for(cases, key).items():
            answers = {case.settings[key]: _answer(case) for case in group}
            spans = [(answer, list(values)) for answer, values in groupby(values_of(group, key), answers.get)]
            if len(spans) > 1:
                rows.append(Record(words=key_words(key), shared=shared, spans=spans))
    return rows


def _answer(case: Case) -> str:
    return ANSWERS[bool(case.summary["sites"]), bool(case.summary["projects"])] if case.solved else "no plan"
