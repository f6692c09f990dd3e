"""NumPy models that meet the `Model` protocol: a house, a well and any function."""

import numpy as np

from controllers.estimators.ekf import Ekf
from controllers.interface import Readings


class FunctionModel:
    """Differentiates by the complex step, and overwrites its results as the protocol allows."""

    def __init__(self, function, objective, columns):
        self.function, self._objective, self.columns = function, objective, columns
        self._results = {}

    def _reuse(self, name, array):
        kept = self._results.setdefault(name, np.empty(array.shape))
        kept[...] = array
        return kept

    def evaluate(self, point):
        return self._reuse("values", _call(self.function, point))

    def linearise(self, point):
        jacobian = _jacobian(self.function, point, self.columns)
        return self.evaluate(point), self._reuse("jacobian", jacobian)

    def objective(self, outputs):
        jacobian = _jacobian(self._objective, outputs, outputs.shape[-1])
        return self._reuse("objective", _call(self._objective, outputs)), jacobian


def _call(function, point):
    with np.errstate(all="ignore"):
        return np.stack(np.broadcast_arrays(*function(*np.moveaxis(point, -1, 0))), axis=-1)


def _jacobian(function, point, columns):
    steps = 1e-40j * np.eye(point.shape[-1])[:columns, None, None]
    return np.moveaxis(_call(function, point + steps).imag, 0, -1) * 1e40


def readings(measurements, model_inputs):
    """What a filter reads; it ignores the other two fields."""
    unused = np.full((*np.shape(model_inputs)[:2], 1), np.nan)
    return Readings(
        np.asarray(measurements, float), unused, np.asarray(model_inputs, float), unused
    )


# The paper's Table II, in kWh/K, K/kW and m².
CS, CH, RRS, RRH = 0.0549, 0.889, 1.89, 0.146
CR, CE = np.array([[0.0928, 0.0835, 0.1114], [3.32, 2.656, 4.648]])
RRE, REA, RRA = np.array([[0.897, 0.7176, 1.0764], [4.38, 3.066, 5.256], [2.5, 2, 3]])
AW, AE = np.array([[5.75, 3.8525, 9.2], [3.87, 3.096, 5.805]])
HOUSE_GAIN = 1 / (1 / RRA + 1 / (RRE + REA))  # K/kW
HOUSE_SOLAR_GAIN = HOUSE_GAIN * (AW + AE * REA / (RRE + REA))  # K per kW/m²
HOUSE_DRIFT = np.array([0.002, 0.002, 0.002, 0.002, 0.02]) / np.sqrt(60)


def house(ts, tr, th, te, q, u, ambient, sun, setpoint):
    """Rates, then the sensor's temperature, the room's error and the power."""
    room = (ts - tr) / RRS + (th - tr) / RRH + (te - tr) / RRE + (ambient - tr) / RRA + AW * sun + q
    per_hour = [
        (tr - ts) / RRS / CS,
        room / CR,
        ((tr - th) / RRH + u) / CH,
        ((tr - te) / RRE + (ambient - te) / REA + AE * sun) / CE,
    ]
    return *(rate / 3600 for rate in per_hour), ts, tr - setpoint, u


def house_filter(runs=1, **changes):
    settings = {
        "sample_time": 60.0,
        "states": 4,
        "inputs": 1,
        "resources": 1,
        "start": np.broadcast_to([18.0, 18.0, 19.0, 15.0, 0.0], (runs, 3, 5)),
        "start_std": 0.5,
        "drift": HOUSE_DRIFT,
        "noise": 0.02,
    }
    model = FunctionModel(house, lambda ts, error, u: (error**2, u), columns=6)
    return Ekf(model, **(settings | changes))


# The rig's published parameters, and its steady state at 2.5 sL/min: mg, ml, K and θtop.
WELL_START = np.array(
    [
        [4.266558e-4, 0.9487547, 0.415347e9 / 0.8**2, 0.630337e8],
        [4.825691e-4, 0.9058743, 0.162722e9 / 0.4**2, 0.671189e8],
        [4.438249e-4, 0.9360978, 0.264356e9 / 0.6**2, 0.721516e8],
    ]
)
WELL_PRICES = np.array([20.0, 25.0, 30.0])


def well(mg, ml, inlet, top, gas):
    """Rates, then the liquid rate, the top pressure and the gas rate."""
    liquid_density, volume = 996.57, np.pi * 0.02**2
    gas_density, density = mg / (volume - ml / liquid_density), (mg + ml) / volume
    bottom = gas_density * 8.314 * 296 / 0.029
    inflow = np.sqrt(liquid_density / inlet) * _root(129825 - bottom)
    pressure = bottom - density * 9.81 * 2.2 - 8.69299e5 * inflow / density
    emptying = np.sqrt(density / top) * _root(pressure - 101000) / (mg + ml)
    rates = gas_density * gas / 60000 - emptying * mg, inflow - emptying * ml
    return *rates, 60000 * inflow / liquid_density, pressure, gas


def _root(pressure):
    return pressure / (pressure**2 + 1) ** 0.25


def well_filter(runs=1, **changes):
    settings = {
        "sample_time": 1.0,
        "states": 2,
        "inputs": 1,
        "resources": 1,
        "start": np.broadcast_to(WELL_START, (runs, 3, 4)),
        "start_std": [1e-7, 1e-4, 0.1, 0.1],
        "drift": [1e-7, 1e-4, 0.01, 0.005],
        "noise": [0.25, 250.0],
        "logarithmic": [True, True],
        "scale": [1e-4, 1.0, 1e9, 1e8],
        "discretisation": "implicit_euler",
    }
    model = FunctionModel(well, lambda liquid, _, gas: (-WELL_PRICES * liquid, gas), columns=5)
    return Ekf(model, **(settings | changes))


def well_readings(runs=1):
    """Noise-free readings of the wells at rest."""
    gas = np.full((runs, 3, 1), 2.5)
    point = np.concatenate((np.broadcast_to(WELL_START, (runs, 3, 4)), gas), axis=-1)
    return readings(_call(well, point)[..., 2:4], gas)
