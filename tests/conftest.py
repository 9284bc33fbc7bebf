import gc

import pytest

# As in the jobs. With all the libraries loaded, the default searches for garbage far too often.
gc.set_threshold(100_000)


@pytest.fixture
def tune(monkeypatch):
    """`tune(most_solves=1)` changes the solver's tuning for one test."""
    from ess_pipeline.solver.tuning import TUNING

    def change(**values):
        for name, value in values.items():
            assert hasattr(TUNING, name)
            monkeypatch.setitem(vars(TUNING), name, value)

    return change
