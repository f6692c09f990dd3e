"""The public names' docstrings. `python -m tests.docs.docstrings` runs their examples.

They simulate the bundled cases in full, which is too slow for the suite.
"""

import contextlib
import doctest
import inspect
import shutil
import sys
import tempfile
import warnings

import cosim

PUBLIC = {f"cosim.{name}": getattr(cosim, name) for name in cosim.__all__} | {
    f"cosim.{owner.__name__}.{name}": method
    for owner in (cosim.Deployment, cosim.LinearModel, cosim.Validation)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_")
}


def arguments(item):
    """Return a function's arguments. For a result, which users do not make, its attributes."""
    if item is cosim.Scenario:  # its keys have a page of their own
        return set()
    names = inspect.get_annotations(item) if inspect.isclass(item) else _parameters(item)
    return {name for name in names if not name.startswith("_")}


def _parameters(function):
    return set(inspect.signature(function).parameters) - {"self"}


def _write_logs():
    for seed, day in enumerate(["monday", "tuesday", "friday"]):
        settings = {"seed": seed, "record.signals": ["valve*", "*.Qg_set", "*.noisy"]}
        cosim.save(cosim.run(cosim.load_scenario("gas-lift", settings), only=["dual"]), day)
        shutil.copyfile(f"{day}/dual.csv", f"{day}.csv")


def run_examples():
    """Return how many examples fail. Those of methods get a `control` or a `validation`."""
    _write_logs()
    validation = cosim.validate("gas-lift", runs=2, only=["dual"])
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for name, item in PUBLIC.items():
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            names = {"cosim": cosim}
            if ".Validation." in name:
                names["validation"] = validation
            if ".Deployment." in name:
                names["control"] = stack.enter_context(cosim.deploy("gas-lift", "primal"))
            runner.run(doctest.DocTestParser().get_doctest(item.__doc__, names, name, None, 0))
    return runner.summarize(verbose=True).failed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.exit(run_examples() > 0)
