"""CI has time for one case of each kind. `-m slow` runs the others too."""

import pytest

thorough = pytest.mark.thorough


def some_in_ci(cases, *chosen):
    """`chosen` are their places."""
    rows = (each if isinstance(each, tuple) else (each,) for each in cases)
    return [pytest.param(*row, marks=() if at in chosen else thorough) for at, row in enumerate(rows)]
