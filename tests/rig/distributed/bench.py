"""The toy problem's units as nodes in one process, on a static plant and a network of lists."""

import numpy as np

from controllers import Gradients, Observation
from controllers.supervision.supervisor import Feedback
from cosim.master.runtime.control import actuator_settings
from cosim.rig.distributed.dual import DualNode
from cosim.rig.distributed.exchange import ExchangeNode
from cosim.rig.distributed.node import UnitSupervisor
from cosim.rig.distributed.plan import Plan
from tests.support.toy import toy

UNITS, LIMIT = ("a", "b", "c"), 8.5
CURVATURE, TARGET = np.array([1.0, 2, 4]), np.array([5.0, 4, 3])
SETTINGS = {
    "sample_time": 0.5,
    "subsystems.*.inputs.u.min": 0.5,
    "controllers.dual.ki": {"a": 0.4, "b": 0.2, "c": 0.1},
    "controllers.dual.price_ki": 0.06,
    "controllers.exchange": {
        "architecture": "exchange",
        "ki": {"a": 0.6, "b": 0.3, "c": 0.15},
        "price_ki": 0.3,
        "kappa": 0.6,
    },
}
READ_LIMIT = {"signals.supplied": LIMIT, "resources.supply.limit": "supplied"}


def scenario(settings=None):
    return toy(SETTINGS | (settings or {}))


def plans(controller, settings=None, **options):
    whole = scenario(settings)
    return [Plan(whole, controller, unit, **options) for unit in UNITS]


class Rig:
    """Set-points that act at once, on the costs ½ H (u − r)²."""

    def __init__(self, inputs=(2.0, 2.0, 2.0)):
        self.inputs, self.target, self.limit = np.array(inputs), TARGET.copy(), LIMIT
        self.manual, self.error = np.zeros(3, bool), np.zeros(3)
        self.peak = self.inputs.sum()

    def observe(self, units):
        inputs, count = self.inputs[units].reshape(1, -1, 1), len(units)
        cost = (CURVATURE * (self.inputs - self.target))[units].reshape(1, -1, 1)
        second = np.stack([CURVATURE[units], 0 * CURVATURE[units]], -1).reshape(1, -1, 1, 2)
        return Observation(
            Gradients(cost, np.ones((1, count, 1, 1)), np.zeros((1, count, 1, 0)), second),
            inputs + self.error[units, None],
            np.array([[self.limit]]),
            np.zeros((1, count, 0)),
        )


class Process:
    """One life of a unit's process."""

    def __init__(self, plan, rig, ledger=None):
        self.name, self.place, self.rig = plan.name, plan.place, rig
        self.node = (
            ExchangeNode(plan, ledger) if plan.architecture == "exchange" else DualNode(plan)
        )
        self.inbox = []
        self.supervisor = UnitSupervisor(
            self.node,
            rig.observe([self.place]),
            actuator_settings(plan.own.scenario, plan.own.problem),
            self.standing,
            metered=np.ones((1, 1), bool),
        )

    @property
    def standing(self):
        return self.rig.inputs[self.place].reshape(1, 1, 1).copy()

    def listen(self):
        self.node.listen(self.inbox)
        self.inbox = []

    @np.errstate(all="ignore")
    def decide(self):
        self.listen()
        feedback = Feedback(applied=self.standing, manual=self.rig.manual[None, [self.place]])
        return self.supervisor.step(self.rig.observe([self.place]), feedback)[0].item()

    def write(self, command):
        if self.node.ready and not self.rig.manual[self.place]:
            self.rig.inputs[self.place] = command
            self.rig.peak = max(self.rig.peak, self.rig.inputs.sum())

    def sample(self):
        self.write(self.decide())
        return self.name, self.node.speak(True)


def deliver(processes, messages):
    for process in processes:
        process.inbox += [x for x in messages if x[0] in process.node.mailbox.peers]


def run(processes, samples):
    """Step exchange's processes in lock-step, and lose no message."""
    for _ in range(samples):
        deliver(processes, [process.sample() for process in processes])
