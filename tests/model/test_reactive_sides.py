"""The side of 0 on which a reactive-power unit's loss is linearised."""

import numpy as np

from ess_pipeline.model.batteries import _sides


def test_a_unit_that_takes_mvar_keeps_its_side_however_many_others_give_some():
    q_mvar = np.array([[-0.2, 0.0, *np.ones(30)]])
    assert list(_sides(q_mvar)[0, :3]) == [-1, 1, 1]
