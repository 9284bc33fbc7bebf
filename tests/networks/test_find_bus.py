from types import SimpleNamespace

import pandas as pd
import pytest

from ess_pipeline.errors import InputError
from ess_pipeline.networks.buses import find_bus

NET = SimpleNamespace(
    bus=pd.DataFrame(
        {"name": [1, 2.0, None, "Mill", "Mill", "Harbour"], "grid": [None, None, None, "north", "south", "south"]},
        index=[0, 1, 5, 10, 11, 12],
    )
)


@pytest.mark.parametrize(
    ("reference", "index"), [(1, 1), ("1", 0), ("2", 1), ("5", 5), ("Harbour", 12), ("south/Mill", 11)]
)
def test_an_int_is_an_index_and_text_is_a_name_first(reference, index):
    assert find_bus(NET.bus, reference, "key") == index


@pytest.mark.parametrize(
    ("reference", "hint"),
    [("Mill", '"north/Mill", "south/Mill"'), ("harbor", '"Harbour"'), (2, '"2" in quotes'), ("None", "no bus")],
)
def test_an_unclear_reference_gets_a_suggestion(reference, hint):
    with pytest.raises(InputError, match=rf"^storage\.candidates: .*{hint}"):
        find_bus(NET.bus, reference, "storage.candidates")
