"""A sample of `deploy` beside one of the exported C, on the run that checks an export."""

import subprocess
import time

import cosim

_REPEATS = 200
_MAIN = f"""
#define RIG_NO_MAIN
#include "rig_self_test.c"
#include <stdio.h>
#include <time.h>
int main(void)
{{
    static rig_controller controller;
    static rig_result result;
    for (int k = 0; k < {_REPEATS}; k++) if (rig_self_test(&controller, &result) > 1e-9) return 1;
    printf("%g", (double)clock() / CLOCKS_PER_SEC / {_REPEATS});
}}
"""


def measure(scratch):
    yield "`gas-lift`", "`deploy`, µs a sample", "C at -O2", "ratio", "to export, s"
    for name in ("dual", "override"):
        start = time.perf_counter()
        export = cosim.export_controller("gas-lift", name, prefix="rig")
        waited = time.perf_counter() - start
        cosim.save(export, scratch, force=True)
        (scratch / "main.c").write_text(_MAIN)
        subprocess.run(["cc", "-O2", "main.c", "rig.c", "-lm"], cwd=scratch, check=True)
        compiled = float(subprocess.check_output([scratch / "a.out"])) / export.samples
        python = _deployed(name)
        figures = (1e6 * python, 1e6 * compiled, python / compiled, waited)
        yield name, *(f"{figure:.3g}" for figure in figures)


def _deployed(name, samples=1000):
    """Return the CPU seconds of a sample without faults, which is the quickest kind."""
    with cosim.deploy("gas-lift", name) as control:
        usual = {"Ql": 7.0, "p_top": 1.02e5}
        start = time.process_time()
        for tick in range(samples):
            values = {x: control.inputs.get(f"{x}_set") or usual[x[6:]] for x in control.readings}
            control.step({x: value * (1 + 1e-4 * (-1) ** tick) for x, value in values.items()})
        return (time.process_time() - start) / samples
