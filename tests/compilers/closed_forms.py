"""The output y of each model in Cases.mo, solved by hand, as a function of time and parameters."""

from math import ceil, cos, exp, factorial, floor, fmod, sin, sqrt, trunc
from pathlib import Path

import numpy as np

CASES = Path(__file__).with_name("Cases.mo")
LOOP = np.array([[4, 1, 0, 1], [1, 5, 2, 0], [0, 2, 6, 1], [1, 0, 1, 7]])

PLAIN = {
    "Connectors": lambda t: 2 * (1 - exp(-t / 4)),
    "Redeclare": lambda t: [t, 3 * t**2],
    "Mixing": lambda t: (10 + 3 * t) / 4,
    "FlowReversal": lambda t: 10 if t < 1 else 5,
    "Functions": lambda t: [t + 94, t - 8, t + 1, 2 * t],
    "Lookup": lambda t: np.interp(t, [0, 1, 2, 4], [0, 2, 1, 5]),
    "StateSpace": lambda t: [cos(t), -sin(t)],
    "Cascade": lambda t: [exp(-t) * t**k / factorial(k) for k in range(6)],
    "Rounding": lambda t: [(x := -t - 0.1) % 1, fmod(x, 1), trunc(x), ceil(x), floor(x)],
    "LinearLoop": lambda t: np.linalg.solve(LOOP, [1, t, 2, -t]),
    "NonlinearLoop": lambda t: [2 + 2 * t, 1 + t, 2 * t + t**2],
    "NegativeRoot": lambda t: -sqrt(1 + t),
    "StartOfOpposite": lambda t: 3 * exp(-t),
    "StartOverType": lambda t: 300 * exp(-t),
    "InitialAssertion": lambda t: t,
    "IfEquation": lambda t: np.interp(t, [0, 1, 2, 3], [0, 1, 3, 2]),
    "BranchesInOtherOrder": lambda t: 12 if t < 1 else 43,
    "Kinks": lambda t: [t**2 / 2, t - t**2 / 2, 0] if t < 1 else [t - 0.5, 1 - t + t**2 / 2, t - 1],
    "AntiWindup": lambda t: min(t, 1),
    "EmptyingTank": lambda t: max(1 - t / 2, 0) ** 2,
    "Schedule": lambda t: [5, 7, 9][int(t)],
}
# At multiples of 0.35 s, which hold whole periods.
BRIEF = {
    "Pulse": lambda t: float(t > 1.02),
    "PulseInFunction": lambda t: float(t > 1.02),
    "Bump": lambda t: float(t > 1.03),
    "SquareWave": lambda t: t / 2,
    "PulseWidth": lambda t: 0.3 * t,
}
# With other values for the parameters, in the order of the function's arguments.
SETTABLE = {
    "ComponentArray": (lambda t, x0=2: [x0 * exp(-k * t) for k in (1, 2, 3)], {"x0": 5.0}),
    "InnerOuter": (lambda t, g=3: g * t, {"g": 4.0}),
    "SteadyStart": (lambda t, u=8: u ** (1 / 3), {"u": 27.0}),
    "FreeParameter": (lambda t, slope=1: 4 - 3 * exp(-t * slope / 3), {"slope": 2.0}),
    "Dependent": (lambda t, a=2: sqrt(2 * a) * exp(-t / (2 * a)), {"a": 3.0}),
    "IntegerAndBoolean": (
        lambda t, n=3, on=True: t**n + n / 2 if on else -t * n,
        {"n": 4, "on": False},
    ),
    "Enumeration": (lambda t, mode=2: (mode - 1) * t + mode, {"mode": 3}),
    "RecordDefaults": (lambda t, a=1: a * (t + 2), {"data.a": 3.0}),
    "RecordModified": (lambda t, a=2: a * (t + 2), {"data.a": 3.0}),
    "RecordFromParameter": (lambda t, gain=2: gain * (t + 2), {"gain": 3.0}),
    "FilledModifier": (lambda t, rate=2: 2 * rate * t, {"rate": 3.0}),
}
SHAPING = {
    "OptionalPart": (lambda t, on=True: 3 if on else 1, {"on": False}),
    "OptionalConnection": (lambda t, threshold=1: 3 if threshold > 0 else 1, {"threshold": -1.0}),
    "ChosenConnector": (lambda t, j=1: 10 * j, {"j": 2}),
    "ComponentCount": (lambda t, count=3: count * (t + 1), {"count": 4}),
    "SumOverRange": (lambda t, last=2: t * last * (last + 1) / 2, {"last": 3}),
    "OptionalLag": (lambda t, tau=1: 1 - exp(-t / tau) if tau else 1, {"tau": 0.0}),
    "OptionallyFixed": (lambda t, known=False: (4 if known else 2) * exp(-t), {"known": True}),
}
AT_DEFAULTS = PLAIN | {name: form for name, (form, _) in (SETTABLE | SHAPING).items()}
