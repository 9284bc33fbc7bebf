"""`check --write`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from own_files import series, study, two_buses

from ess_pipeline.check import check_inputs
from ess_pipeline.errors import InputError
from ess_pipeline.study.sweep import expand


def test_the_steps_are_written_in_utc_even_if_the_network_is_refused():
    keys = study(
        two_buses(profile="other", name=None), site={"latitude": 47, "longitude": 8, "timezone": "Europe/Zurich"}
    )
    keys["data"] = {"load": series("fine", {"=town": np.arange(192) % 50}, "15min")}
    with pytest.raises(InputError, match="no column for the profile"):
        check_inputs(expand(keys), Path("seen"))
    assert Path("seen/load.csv").read_text().splitlines()[:3:2] == ["time,'=town", "2021-05-31 22:15:00+00:00,1.0"]


def test_cases_with_other_data_get_a_folder_each_and_no_input_is_replaced():
    keys = study(two_buses(), sweep={"data.load.timezone": ["UTC", "Etc/GMT+0"]})
    with pytest.raises(InputError, match=r"would replace the study's own input load\.csv. Give another folder"):
        check_inputs(expand(keys | {"sweep": None}), Path())
    check_inputs(expand(keys), Path("seen"))
    assert [len(pd.read_csv(path)) for path in Path("seen").glob("*/load_forecast.csv")] == [24, 24]
