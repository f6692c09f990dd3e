"""Connecting FMUs that OpenModelica exported."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.support.toy import final, run_one, toy


def test_a_split_system_converges_to_the_whole_at_first_order(exported, tmp_path):
    """Two unit masses between three unit springs; the exact motion is a matrix exponential."""
    motion = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [-2, 1, 0, 0], [1, -2, 0, 0]])
    exact = (expm(10 * motion) @ [0, 1, 1, 0])[:2]
    assert exact == pytest.approx([-1.000838, -0.382255], abs=1e-5)

    def error(step):
        def half(number, inputs):
            model = str(exported(f"MassSpringSubSystem{number}").path)
            return {"plant": {"model": model, "step": step}, "inputs": inputs}

        components = {
            "left": half(1, {"x2": "right.x2", "k1": 1, "k2": 1, "m1": 1}),
            "right": half(2, {"x1": "left.x1", "k2": 1, "k3": 1, "m2": 1}),
        }
        table = run_one(toy({"duration": 10, "components": components}), "dual", tmp_path)
        return np.linalg.norm(final(table, "left.x1", "right.x2") - exact)

    errors = np.array([error(step) for step in (0.02, 0.01, 0.005)])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([1, 1], abs=0.05)
