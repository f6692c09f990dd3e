"""Running a Python function of the tick as C, with NumPy's results to the bit.

The function is traced with the objects that it works on, and the C then works on their arrays. A
tick that takes a branch without a translation is undone, and done again in Python. So it changes
no result whether, or from when, a function is compiled. `stepper` is where to start.
"""
