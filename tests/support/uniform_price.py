"""A whole architecture in one plug-in file: units answer a price that integrates the excess."""

import numpy as np

from controllers import Controller, Decision, Description, Gain, TimeScales


def rule(design):
    """Give each unit a time constant of 20 samples, and the price `separation` times that."""
    local, curvature = 20 * design.problem.sample_time, design.units.hessian[..., 0]
    design.gains.setdefault("rate", 1 / (local * curvature))
    elasticity = np.sum(1 / curvature)
    design.gains.setdefault("price_rate", np.array([1 / (design.separation * local * elasticity)]))
    return TimeScales.of(
        1 / (design.gains["rate"] * curvature), 1 / (design.gains["price_rate"] * elasticity)
    )


def refusals(problem):
    if problem.resources > 1:
        yield f"there is no price for {problem.resource_name(1)}"


class UniformPrice(Controller):
    description = Description(
        "uniform pricing",
        {
            "rate": Gain(
                "Local.", "input", "input*input/cost", "local", per_second=True, needed=True
            ),
            "price_rate": Gain(
                "Of the price.",
                "resource",
                "cost/resource/resource",
                "coordinator",
                per_second=True,
                runs_in="coordinator",
                needed=True,
            ),
        },
        rule=rule,
        refusals=refusals,
        colour="#123456",
    )

    def __init__(self, problem, *, rate, price_rate, complaint=None):
        self.problem, self.state, self._complaint = problem, {}, complaint
        self._rate, self._price_rate = rate * problem.sample_time, price_rate * problem.sample_time

    def start(self, observation, inputs, price=None):
        if self._complaint:
            raise ValueError(self._complaint)
        self.state = {"inputs": inputs, "price": np.zeros_like(observation.limit)}

    def step(self, observation):
        excess = observation.use.sum(axis=1) - observation.limit
        price = np.maximum(self.state["price"] + self._price_rate * excess, 0)
        inputs = self.state["inputs"] - self._rate * (observation.gradients.cost + price[:, None])
        self.state = {"inputs": inputs.clip(self.problem.lower, self.problem.upper), "price": price}
        return Decision(self.state["inputs"], price[:, None])
