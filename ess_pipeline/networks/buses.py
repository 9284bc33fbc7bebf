"""From the way a study names a bus to the bus's index."""

from difflib import get_close_matches

import pandas as pd

from ess_pipeline.errors import InputError, some
from ess_pipeline.networks.names import text as cell_text


def find_bus(buses: pd.DataFrame, reference: int | str, where: str) -> int:
    """The index of the one bus that an index, a name or "grid/name" means. `where` is the study's key.

    Text is tried as a name, then as "grid/name", and digits that name no bus as an index. A bus of PSS/E's has a
    `number` too, which is tried first.
    """
    names = {int(index): cell_text(name) for index, name in buses["name"].items()}
    grids = {int(index): cell_text(grid) for index, grid in buses.get("grid", {}).items()}
    numbers = {int(index): cell_text(number) for index, number in buses.get("number", {}).items()}
    full_names, full_numbers = (
        {index: f"{grid}/{own[index]}" for index, grid in grids.items() if grid and own.get(index)}
        for own in (names, numbers)
    )

    if not isinstance(reference, str):
        known_as = {*names.values(), *numbers.values()}
        if reference in names:
            return int(reference)
        hint = f' For the bus of that name, write "{reference}" in quotes.' if str(reference) in known_as else ""
        span = f" (they run from {min(names)} to {max(names)})" if names else ""
        raise InputError(f"{where}: no bus has the index {reference}{span}.{hint}")

    text = reference.strip()
    for known in (numbers, names, full_numbers, full_names):
        found = [index for index, name in known.items() if name and name == text]
        if len(found) == 1:
            return found[0]
        if found:
            forms = [full_names.get(index) for index in found]
            choices = (
                f'"{form}"' if form and forms.count(form) == 1 else f"index {index}"
                for index, form in zip(found, forms, strict=True)
            )
            raise InputError(f'{where}: {len(found)} buses are named "{text}". Write one of: {some(choices)}.')

    if text.isdecimal() and len(text) < 19 and int(text) in names:
        return int(text)
    spellings = {name.casefold(): name for name in (*names.values(), *full_names.values()) if name}
    nearest = [f'"{spellings[name]}"' for name in get_close_matches(text.casefold(), spellings)]
    hint = f"Did you mean {' or '.join(nearest)}?" if nearest else f"The names are {some(spellings.values())}."
    raise InputError(f'{where}: no bus is named "{text}". {hint if spellings else "No bus has a name: use indices."}')
