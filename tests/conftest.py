import pytest


@pytest.fixture
def tune(monkeypatch):
    """`tune(most_solves=1)` changes the solver's tuning for one test."""
    from ess_pipeline.solver.tuning import TUNING

    def change(**values):
        for name, value in values.items():
            assert hasattr(TUNING, name)
            monkeypatch.setitem(vars(TUNING), name, value)

    return change
