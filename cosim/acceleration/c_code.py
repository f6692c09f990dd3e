"""A traced tick as a C library. `machine.py` fills in its structure."""

from cosim.tracing.c_code import ARRAYS, TYPES, Writer
from cosim.tracing.program import (
    Block,
    Buffer,
    Callback,
    Fail,
    Section,
    Statement,
    UntraceableError,
)

_SOURCE = """\
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

typedef struct {{
    {pointers}
    char *before, *taken;
    int (*call)(int);
    intptr_t failed;
}} dfoc_controller;

{definitions}

/* A branch has 2 if this tick is the first to take it, and 3 if a finished tick has taken it. */
static int outcome(dfoc_controller *s)
{{
    int novel = 0;
    for (int i = 0; i < {branches}; i++)
        if (s->taken[i] == 2) novel = s->taken[i] = s->failed ? 0 : 3;
    return s->failed ? 1 : novel ? 2 : 0;
}}

EXPORT void dfoc_undo(dfoc_controller *s)
{{
    {restore}
}}

EXPORT int dfoc_step(dfoc_controller *s)
{{
    {save}
    s->failed = 0;
    {step}(s);
    return outcome(s);
}}
"""


class StepWriter(Writer):
    """After the named `ports` come the scratch arrays, and room for the `written` ports' past."""

    def __init__(self, program: Block, ports: list[Buffer], written: list[int]) -> None:
        super().__init__("dfoc", program)
        self._program, self._ports = program, ports
        self._written = [ports[number] for number in written]
        self.callbacks: list[int] = []
        """The trace's numbers of the callbacks, which the C counts afresh."""
        self.branches = 0
        if max(*self.lengths.values(), *(port.size for port in ports), 0) >= 2**31:
            raise UntraceableError("more memory than an int can count")

    def place(self, buffer: Buffer) -> tuple[int, int]:
        """Return the port that holds a buffer, and the element at which that starts."""
        if buffer.name:
            return self._ports.index(buffer), 0
        return len(self._ports) + list(ARRAYS).index(buffer.kind), self.offsets[buffer]

    def scratch_sizes(self) -> list[int]:
        past = sum(port.nbytes for port in self._written)
        return [*(Buffer(kind, self.lengths[kind]).nbytes for kind in ARRAYS), past]

    def source(self) -> str:
        step, copies, start = self.function("step", self._program), [], 0
        for port in self._written:
            copies.append((f"s->before + {start}", f"s->{port.name}", port.nbytes))
            start += copies[-1][2]
        names = [(port.kind, port.name) for port in self._ports] + list(ARRAYS.items())
        return _SOURCE.format(
            pointers="\n    ".join(f"{TYPES[kind]} *{name};" for kind, name in names),
            definitions=self.definitions(),
            save="\n    ".join(f"memcpy({past}, {port}, {n});" for past, port, n in copies),
            restore="\n    ".join(f"memcpy({port}, {past}, {n});" for past, port, n in copies),
            step=step,
            branches=self.branches,
        )

    def _inside(self, block: Block) -> list[str]:
        self.branches += 1
        return [f"    s->taken[{self.branches - 1}] |= 2;", *super()._inside(block)]

    def _statement(self, node: Statement) -> list[str]:
        """Nothing runs after a failure, since a callback may have effects."""
        match node:
            case Callback():
                self.callbacks.append(node.number)
                return [f"if ((s->failed = s->call({len(self.callbacks) - 1}))) return;"]
            case Fail():
                return ["s->failed = 1;", "return;"]
            case Section():
                return [*super()._statement(node), "if (s->failed) return;"]
        return super()._statement(node)
