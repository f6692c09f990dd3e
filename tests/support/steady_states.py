"""Steady states and optima of the well field, the chillers and the reactors, without dfoc.

Each is reduced by hand to one unknown or to a closed form, so it shares no equation's form with
the Modelica models.
"""

import numpy as np
from scipy.optimize import brentq, minimize

WELLS = [(150e5, 800, 0.1), (155e5, 800, 0.12), (155e5, 790, 0.09), (160e5, 800, 0.108)]
"""The reservoir's pressure, the oil's density and the gas-oil ratio."""
CHILLERS = np.array([[4e-6, 6e-6, 9e-6], [250, 200, 150]])
"""The resistances, and the entropy generation."""
REACTORS = [(1.8275, 2105), (1.5, 2105), (2.1, 2000)]
"""The feed of A, and the mass."""


def well(lift, reservoir, density, ratio):
    """Return the oil rate and the wellhead pressure, given which all else is explicit."""
    area, gas_constant = np.pi * 0.121**2 / 4, 8.314 / 0.02 * 305
    head_per_mass = 9.81 * 1000 / (1500 * area)

    def wellhead(oil):
        gas = lift + ratio * oil
        # (p − 20 bar) C² = (oil + gas) (oil/density + gas R T/p) is a quadratic in p.
        liquid, vapour = (oil + gas) / 2e-3**2 * np.array([oil / density, gas * gas_constant])
        return np.roots([1, -20e5 - liquid, -vapour]).max()

    def imbalance(oil):
        pressure, share = wellhead(oil), oil / (oil + lift + ratio * oil)
        # The gas law at the mean pressure is a quadratic in the mass that the tubing holds.
        terms = np.polymul([head_per_mass / 2, pressure], [-share / density, 2000 * area])
        mass = np.roots(terms - [0, gas_constant * (1 - share), 0]).max()
        column = density * 9.81 * 500 + head_per_mass * max(mass - density * 500 * area, 0)
        return reservoir - oil / 3.5e-6 - pressure - column

    oil = brentq(imbalance, 15, 35, xtol=1e-13)
    return oil, wellhead(oil)


def well_field_optimum(supply):
    def cost(lifts):
        return sum(0.25 * x - well(x, *own)[0] for x, own in zip(lifts, WELLS, strict=True))

    return _minimum(cost, [supply / 4] * 4, [(0.1, 4)] * 4, lambda lifts: supply - lifts.sum())


def chiller_power(load, resistance, entropy, leak=1e5, condenser=302):
    """Solve Gordon and Ng's equation, as it is usually written, for 1/COP."""
    losses = (280 * entropy + leak * (condenser - 280) / condenser) / load
    return load * ((1 + losses) / (280 / condenser - resistance * load / condenser) - 1)


def chillers_optimum(demand):
    """All have the marginal power Tc (Te + R losses)/(Te − R Q)² − 1, or are at a bound."""
    resistance, entropy = CHILLERS
    top = 302 * (280 + resistance * (280 * entropy + 1e5 * 22 / 302))

    def loads(price):
        return np.clip((280 - np.sqrt(top / (1 + price))) / resistance, 0.8e6, 2.8e6)

    return loads(brentq(lambda price: loads(price).sum() - demand, 0, 1, xtol=1e-15))


def fractions(feed_b, temperature, feed_a=1.8275, mass=2105):
    """Return the three rates, and the mass fractions of P, E and G."""
    flow = feed_a + feed_b
    k = mass * np.array([1.6599e6, 7.2117e8, 2.6745e12])
    k *= np.exp(-np.array([6666.7, 8333.3, 11111]) / temperature)

    def rates(b):
        first = k[0] * b * feed_a / (flow + k[0] * b)
        second = max(feed_b - first - flow * b, 0)
        c = second / (k[1] * b)
        return np.array([first, second, k[2] * c * second / (flow + k[2] * c / 2)]), c

    def imbalance(b):
        r, c = rates(b)
        return r @ [2, -2, -1] - flow * c

    r, _ = rates(brentq(imbalance, 1e-9, 1, xtol=1e-15))
    return r, np.array([r[1] - r[2] / 2, 2 * r[1], 1.5 * r[2]]) / flow


def profit(feed_b, temperature, feed_a=1.8275, mass=2105):
    product, by_product, _ = fractions(feed_b, temperature, feed_a, mass)[1] * (feed_a + feed_b)
    return 1143.38 * product + 25.92 * by_product - 76.23 * feed_a - 114.34 * feed_b


def reactor_temperature(feed_b, water, feed_a, mass, conductance=12e3):
    def heat(temperature):
        released = fractions(feed_b, temperature, feed_a, mass)[0] @ [263.8e3, 158.3e3, 226.3e3]
        cooled = water * -np.expm1(-conductance / (4184 * water)) * (temperature - 293)
        return released / 4184 - cooled - (feed_a + feed_b) * (temperature - 355)

    return brentq(heat, 310, 420, xtol=1e-13)


def reactors_optimum(supply):
    """Return the feed of B and the water of each reactor in turn."""

    def temperatures(u):
        return np.array([reactor_temperature(*u[2 * i :][:2], *REACTORS[i]) for i in range(3)])

    def cost(u):
        units = zip(u[::2], temperatures(u), REACTORS, strict=True)
        return -sum(profit(feed, temperature, *own) for feed, temperature, own in units) / 10

    def slack(u):
        return np.r_[supply - u[::2].sum(), 6.5 - u[1::2].sum(), 360 - temperatures(u)]

    return _minimum(cost, [supply / 3, 6.5 / 3] * 3, [(2, 7), (0.1, 4)] * 3, slack)


def _minimum(cost, start, bounds, slack):
    best = minimize(
        cost,
        start,
        method="SLSQP",
        jac="3-point",
        bounds=bounds,
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-11},
    )
    assert best.success, best.message
    return best.x
