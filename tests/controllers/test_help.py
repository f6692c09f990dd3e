"""Each public name's help has every argument, and an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest

import controllers
from controllers import Dither, Dual, Ekf, Gradients, Observation, Problem, Readings, SteadyState


class Lag:
    """dx/dt = u − x, at the cost (x − 5)² and the use u. The outputs are x and u."""

    def evaluate(self, point):
        return self.linearise(point)[0]

    def linearise(self, point):
        jacobian = np.broadcast_to([[-1.0, 1], [1, 0], [0, 1]], (*point.shape[:2], 3, 2))
        return (jacobian @ point[..., None])[..., 0], jacobian

    def objective(self, outputs):
        slopes = np.zeros((*outputs.shape, 2))
        slopes[..., 0, 0], slopes[..., 1, 1] = 2 * (outputs[..., 0] - 5), 1
        return np.stack([(outputs[..., 0] - 5) ** 2, outputs[..., 1]], axis=-1), slopes


def names_in_examples():
    ones, model = np.ones((1, 2, 1)), Lag()
    problem = Problem(
        lower=0 * ones[0], upper=9 * ones[0], sample_time=2.0, input_use=ones[0, ..., None]
    )
    gradients = Gradients(-ones, ones[..., None], np.ones((1, 2, 1, 0)))
    observation = Observation(gradients, ones, np.array([[6.0]]), np.ones((1, 2, 0)))
    readings = Readings(ones, ones, ones, np.ones((1, 2, 2)))
    sizes = {"sample_time": 2.0, "resources": 1}
    ekf = Ekf(model, states=1, inputs=1, start=ones, start_std=1, drift=1, noise=1, **sizes)
    ekf.step(readings)
    steady, dither = (
        SteadyState(ekf).evaluate,
        Dither(amplitude=ones, period=40, window=200, **sizes),
    )
    controller = Dual(problem, ki=0.1, price_ki=0.01)
    return vars(controllers) | {"np": np} | locals()


@pytest.mark.parametrize("name", controllers.__all__)
def test_help_is_complete(name, tmp_path, monkeypatch):
    item = getattr(controllers, name)
    if name != "Model":  # a protocol is not called
        prose = item.__doc__.partition("Example:")[0]
        assert set(inspect.signature(item).parameters) <= set(re.findall(r"\w+", prose))
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(item.__doc__, names_in_examples(), name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed
