"""Compare the embedded compiler with OpenModelica on generated models. Run it by hand:

    python -m tests.compilers.embedded.against_omc --count 3000

omc flattens each model with its `knob` changed, and evaluates every parameter. The embedded
compiler gets the model as it is, and the knob is set afterwards, as for a run. `--count 50
--record` rewrites the answers that test_generated.py uses.
"""

import argparse
import json
import math
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from cosim.compilers.openmodelica.installation import require_omc
from cosim.compilers.openmodelica.libraries import offline_environment
from cosim.errors import BuildError
from tests.compilers.embedded.evaluating import translated, values_of
from tests.compilers.embedded.generator import generate

ANSWERS = Path(__file__).with_name("omc_answers.json")
KNOB = 5.625
_BATCH = 100  # models for each omc process
_PARAMETER = re.compile(r"^ +(?:final )?parameter Real ([\w.\[\],]+)(?:\((.*?)\))? = (.*);$", re.M)
# omc 1.27 mixes up the iterators of one linspace within another, so it gets the definition instead.
_LINSPACE = """
function spaced input Real a, b; input Integer n; output Real y[n];
algorithm for i in 1:n loop y[i] := a + (b - a)*(i - 1)/(n - 1); end for; end spaced;
"""


def flat_models(seeds):
    """Return each seed's flat model, which is empty where omc rejects it."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = []
        for seed in seeds:
            changed = f"model Changed = G{seed}.M(knob = {KNOB});"
            text = generate(seed).replace("linspace(", ".spaced(")
            (folder / f"G{seed}.mo").write_text(text + changed + _LINSPACE)
            script.append(
                f'clear(); loadFile("G{seed}.mo"); '
                'setCommandLineOptions("-d=evaluateAllParameters"); '
                f'writeFile("{seed}.flat", instantiateModel(Changed)); getErrorString();'
            )
        (folder / "all.mos").write_text("\n".join(script))
        environment = os.environ | offline_environment(folder / "home")
        command = [require_omc(), "all.mos"]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=False)
        flats = {int(file.stem): file.read_text() for file in folder.glob("*.flat")}
    # A circular model can end the script.
    culprit, *rest = [seed for seed in seeds if seed not in flats] or [None]
    return flats | ({} if culprit is None else {culprit: ""}) | (flat_models(rest) if rest else {})


def _read(flat):
    found = {}
    for name, attributes, value in _PARAMETER.findall(flat.partition("class Changed")[2]):
        # Now and then, omc leaves a value as an expression.
        found[name] = float(value) if re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", value) else None
        if nominal := re.search(r"nominal = ([-+.\de]+)", attributes):
            found[f"nominal of {name}"] = float(nominal[1])
    return found or None


def own_answers(seed):
    ode = translated(generate(seed), f"G{seed}.M")
    if "knob" in ode.dae.structural:
        ode = translated(generate(seed), f"G{seed}.M", knob=KNOB)
    found = values_of(ode, **({} if "knob" in ode.dae.structural else {"knob": KNOB}))
    limited = [variable for variable in ode.dae.variables.values() if "nominal" in variable.limits]
    return found | {f"nominal of {x.name}": x.limits["nominal"] for x in limited}


def differences(own, theirs):
    pairs = {name: (own.get(name, math.nan), theirs.get(name, math.nan)) for name in own | theirs}
    return {
        name: (a, b)
        for name, (a, b) in pairs.items()
        if b is not None and not math.isclose(a, b, abs_tol=1e-9)
    }


def verdict(seed, theirs):
    try:
        own = own_answers(seed)
    except BuildError as error:
        return ("refused", error) if theirs else ("rejected by both", "")
    if not theirs:
        return "rejected by omc alone", ""
    return ("wrong", wrong) if (wrong := differences(own, theirs)) else ("right", "")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--count", type=int, default=3000)
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    seeds, counts, right = range(options.first, options.first + options.count), Counter(), {}
    for start in range(0, len(seeds), _BATCH):
        for seed, flat in sorted(flat_models(seeds[start : start + _BATCH]).items()):
            theirs = _read(flat)
            outcome, detail = verdict(seed, theirs)
            counts[outcome] += 1
            if outcome == "right":
                right[seed] = theirs
            elif outcome != "rejected by both":
                print(f"{seed}: {outcome} {str(detail)[:200]}", flush=True)
    print(dict(counts))
    if options.record:
        rows = ",\n".join(f'"{seed}": {json.dumps(found)}' for seed, found in right.items())
        ANSWERS.write_text(f"{{\n{rows}\n}}\n")
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
