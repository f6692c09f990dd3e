"""What a user waits for: whole commands, with every core."""

from benchmarks.timing import dfoc


def measure(scratch):
    yield "command", "wall, s", "CPU, s"
    out = "--out", scratch / "results"
    for name in ("gas-lift", "energy-hub"):
        cache = {"DFOC_CACHE": str(scratch / f"cache-{name}")}
        yield _row(f"`dfoc run {name}`, the first time", dfoc("run", name, *out, environment=cache))
        yield _row(f"`dfoc run {name}`", dfoc("run", name, *out, environment=cache))
    for command in ("run district", "validate gas-lift --runs 500 --only primal"):
        yield _row(f"`dfoc {command}`", dfoc(*command.split(), *out))
    yield _row("`dfoc --help`", min((dfoc("--help") for _ in range(3)), key=lambda use: use.wall))


def _row(label, usage):
    return label, f"{usage.wall:.3g}", f"{usage.cpu:.3g}"
