import numpy as np
import pytest

from controllers import Dual, Gradients, Observation, Problem
from controllers.supervision.actuators import ActuatorSettings
from controllers.supervision.handover import Handover
from controllers.supervision.supervisor import Feedback, Supervisor


@pytest.mark.parametrize("rounding", [-1e-17, 0.0, 1e-17])
def test_an_input_with_no_effect_on_an_unknown_use_is_free_to_move(rounding):
    """Its gradient of 1 takes it down by ki·T = 0.2, whatever sign rounding leaves on its slope."""
    shape, inputs = (2, 2), np.full((1, 2, 2), 5.0)
    problem = Problem(lower=np.zeros(shape), upper=np.full(shape, 10.0), sample_time=2.0)
    slope = np.broadcast_to([[1.0], [rounding]], (1, *shape, 1))
    gradients = Gradients(np.ones((1, *shape)), slope, np.zeros((1, *shape, 0)))
    seen = Observation(gradients, np.full((1, 2, 1), 5.0), np.array([[4.0]]), np.zeros((1, 2, 0)))
    (dual := Dual(problem, ki=0.1, price_ki=0)).start(seen, inputs, np.zeros((1, 1)))
    settings = ActuatorSettings(np.ones(shape, int), np.full(shape, np.nan), np.full(shape, np.inf))
    handover, metered = Handover(problem, dual, None, 1), np.ones((2, 1), bool)
    supervisor = Supervisor(problem, handover, settings, inputs, feasible=False, metered=metered)
    seen.use[0, 1] = np.nan  # the other unit alone breaks the limit, so the loops go on
    commands, _ = supervisor.step(seen, Feedback())
    assert commands[0, :, 1] == pytest.approx([4.8, 4.8])
