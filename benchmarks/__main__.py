"""Run the benchmarks, and print their results as Markdown: python -m benchmarks [NAME...]."""

import argparse
import importlib
import os
import platform
import tempfile
from importlib.metadata import version
from pathlib import Path

BENCHMARKS = (
    "closed_loop",
    "whole",
    "compilers",
    "stepping",
    "scaling",
    "reading",
    "commands",
    "export",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or BENCHMARKS
    for name in set(names).difference(BENCHMARKS):
        parser.error(f"there is no benchmark '{name}'; choose from {', '.join(BENCHMARKS)}")
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "DFOC_COMPILER": "embedded"}
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "fmpy"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(f"{libraries}; load average {os.getloadavg()[0]:.2f}")
    for name in names:
        with tempfile.TemporaryDirectory(prefix="dfoc-benchmark-") as scratch:
            rows = importlib.import_module(f"benchmarks.{name}").measure(Path(scratch))
            header = next(rows)
            print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
            for row in rows:
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
