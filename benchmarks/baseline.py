"""Dual control as an engineer would script it with FMPy and NumPy: one loop over the units.

It imports nothing from dfoc. Each FMU is unpacked and loaded once, value references are looked up
once, Jacobians come from directional derivatives, and a matrix exponential is reused for as long
as its matrix stays the same.
"""

import copy
import ctypes
import functools
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Model, FMU2Slave
from scipy.linalg import expm


@dataclass
class Unit:
    """One unit with one input, which is also its use of the resource in steady state."""

    plant: str  # the folder of an unpacked FMU
    plant_parameters: dict[str, float]
    plant_inputs: list[str]  # the controlled input, then the disturbances
    sensed: list[str]  # the filter's measurements, then the use unless that is the input
    disturbances: np.ndarray  # (samples, disturbances)
    noise: np.ndarray  # (samples, sensed)

    model: str
    model_parameters: dict[str, float]
    model_inputs: list[str]  # estimated, manipulated, then any disturbances that it is told
    model_outputs: list[str]  # the measurements, then any other output of the cost
    cost_slope: Callable[[np.ndarray], np.ndarray]  # by the model's outputs
    estimated_start: np.ndarray
    logarithmic: bool
    exact: bool
    start_std: np.ndarray
    drift: np.ndarray  # per √s
    sensor_std: np.ndarray

    lower: float
    upper: float
    start: float
    delay: int  # samples
    kp: float
    ki: float  # per sample


@functools.cache
def _load(folder, kind):
    description = fmpy.read_model_description(folder)
    interface = description.coSimulation if kind is FMU2Slave else description.modelExchange
    wrapper = kind(
        guid=description.guid, unzipDirectory=folder, modelIdentifier=interface.modelIdentifier
    )
    return wrapper, description, {v.name: v.valueReference for v in description.modelVariables}


def start_fmu(folder, kind, values):
    """Return an initialised instance, its description and its value references."""
    wrapper, description, reference = _load(folder, kind)
    fmu = copy.copy(wrapper)
    fmu.instantiate()
    fmu.setupExperiment(startTime=0.0)
    fmu.setReal([reference[name] for name in values], list(values.values()))
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    return fmu, description, reference


class Filter:
    """An EKF over the states and the estimated inputs of a model-exchange FMU."""

    def __init__(self, unit, step):
        self.unit, self.step = unit, step
        self.told = len(unit.model_inputs) - len(unit.estimated_start) - 1
        self.disturbances = unit.disturbances[0, : self.told]
        given = [*unit.estimated_start, unit.start, *self.disturbances]
        values = unit.model_parameters | dict(zip(unit.model_inputs, given, strict=True))
        self.fmu, description, reference = start_fmu(unit.model, FMU2Model, values)
        self.fmu.newDiscreteStates()
        self.fmu.enterContinuousTimeMode()
        rates = [unknown.variable for unknown in description.derivatives]
        self.nx = nx = len(rates)
        self.nz = nz = nx + len(unit.estimated_start)
        self.inputs = [reference[name] for name in unit.model_inputs]
        self.outputs = [reference[name] for name in unit.model_outputs]
        self.rows = [rate.valueReference for rate in rates] + self.outputs
        columns = [rate.derivative.valueReference for rate in rates] + self.inputs
        self.columns = [[column] for column in columns[: nz + 1]]

        self.x, self.rates = np.zeros(nx), np.zeros(nx)
        self.x_pointer = self.x.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
        self.rates_pointer = self.rates.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
        self.fmu.getContinuousStates(self.x_pointer, nx)
        estimated = np.log(unit.estimated_start) if unit.logarithmic else unit.estimated_start
        self.z = np.concatenate([self.x, estimated])
        self.P = np.diag(unit.start_std**2)
        self.Q = np.diag(step * unit.drift**2)
        self.R = np.diag(unit.sensor_std**2)
        self.identity = np.eye(nz)
        self.dynamics = self.linearised = None

    def move(self, u):
        self.x[:] = self.z[: self.nx]
        self.theta = np.exp(self.z[self.nx :]) if self.unit.logarithmic else self.z[self.nx :]
        self.fmu.setContinuousStates(self.x_pointer, self.nx)
        self.fmu.setReal(self.inputs, [*self.theta, u, *self.disturbances])

    def slopes(self, rows, columns):
        jacobian = np.array([self.fmu.getDirectionalDerivative(rows, c, [1.0]) for c in columns]).T
        if self.unit.logarithmic:
            jacobian[:, self.nx : self.nz] *= self.theta
        return jacobian

    def update(self, u, disturbances, measured):
        """Predict, correct, and return the steady-state gradient of the cost."""
        nx, nz, ny = self.nx, self.nz, len(self.R)
        if self.linearised is not None:
            self.move(u)
            self.fmu.getDerivatives(self.rates_pointer, nx)
            self.discretise(self.slopes(self.rows[:nx], self.columns))
            self.z[:nx] += self.integral @ self.rates
            self.P = self.F @ self.P @ self.F.T + self.Q
        self.disturbances = disturbances[: self.told]

        self.move(u)
        error = measured[:ny] - self.fmu.getReal(self.outputs[:ny])
        H = self.slopes(self.outputs[:ny], self.columns[:nz])
        cross = H @ self.P
        gain = np.linalg.solve(cross @ H.T + self.R, cross).T
        self.z += gain @ error
        kept = self.identity - gain @ H
        self.P = kept @ self.P @ kept.T + gain @ self.R @ gain.T

        self.move(u)
        outputs = np.array(self.fmu.getReal(self.outputs))
        jacobian = self.slopes(self.rows, self.columns)
        if not np.array_equal(jacobian[:nx], self.linearised):
            self.linearised = jacobian[:nx]
            self.sensitivity = -np.linalg.solve(jacobian[:nx, :nx], jacobian[:nx, nz])
        steady_gain = jacobian[nx:, nz] + jacobian[nx:, :nx] @ self.sensitivity
        return float(self.unit.cost_slope(outputs) @ steady_gain)

    def discretise(self, dynamics):
        if np.array_equal(dynamics, self.dynamics):
            return
        nx, nz, A = self.nx, self.nz, dynamics[:, : self.nx]
        identity = self.identity[:nx, :nx]
        if self.unit.exact:
            self.integral = np.linalg.solve(A, expm(A * self.step) - identity)
        else:
            self.integral = np.linalg.inv(identity / self.step - A)
        self.F = self.identity.copy()
        self.F[:nx] += self.integral @ dynamics[:, :nz]
        self.dynamics = dynamics


class Loop:
    """A unit's plant, filter and PI controller."""

    def __init__(self, unit, step):
        self.unit, self.filter = unit, Filter(unit, step)
        given = dict(zip(unit.plant_inputs, [unit.start, *unit.disturbances[0]], strict=True))
        self.plant, _, reference = start_fmu(unit.plant, FMU2Slave, unit.plant_parameters | given)
        self.inputs = [reference[name] for name in unit.plant_inputs]
        self.sensed = [reference[name] for name in unit.sensed]
        self.pending = deque([unit.start] * unit.delay)
        self.applied, self.integral = unit.start, None
        self.tracking = min(unit.ki / unit.kp, 1.0) if unit.kp else 1.0

    def observe(self, tick):
        """Step the filter, and return the measured use."""
        unit, disturbances = self.unit, self.unit.disturbances[tick]
        self.plant.setReal(self.inputs, [self.applied, *disturbances])
        measured = self.plant.getReal(self.sensed) + unit.noise[tick]
        use = measured[-1] if len(measured) > len(unit.sensor_std) else self.applied
        self.gradient = self.filter.update(use, disturbances, measured)
        return use

    def act(self, price):
        unit, error = self.unit, self.gradient + price
        self.integral -= unit.ki * error
        wanted = self.integral - unit.kp * error
        demand = min(max(wanted, unit.lower), unit.upper)
        self.integral += self.tracking * (demand - wanted)
        self.pending.append(demand)
        self.applied = self.pending.popleft()
        self.plant.setReal(self.inputs[:1], [self.applied])
        return demand

    def free(self):
        for fmu in (self.plant, self.filter.fmu):
            fmu.fmi2FreeInstance(fmu.component)


def run(units, *, step, limit, price_ki, price=None):
    """Return the (samples, units) inputs and the (samples,) prices. `price_ki` is per sample."""
    loops, samples = [Loop(unit, step) for unit in units], len(units[0].noise)
    inputs, prices = np.empty((samples, len(units))), np.empty(samples)
    for tick in range(samples):
        use = sum(loop.observe(tick) for loop in loops)
        if tick == 0:
            if price is None:
                price = max(-np.mean([loop.gradient for loop in loops]), 0.0)
            for loop in loops:
                loop.integral = loop.unit.start + loop.unit.kp * (loop.gradient + price)
        prices[tick] = price = max(price + price_ki * (use - limit), 0.0)
        inputs[tick] = [loop.act(price) for loop in loops]
        for loop in loops:
            loop.plant.doStep(tick * step, step)
    for loop in loops:
        loop.free()
    return inputs, prices
