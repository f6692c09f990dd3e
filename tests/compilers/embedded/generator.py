"""Seeded random models that mix inheritance, modifiers, redeclaration, packages, records,
functions and arrays.

The same few names are declared at every level, each with other numbers, so a name that is looked
up in the wrong place, or a modifier that is lost, changes a value. Every variable is a parameter,
which lets OpenModelica's flat model give its value. A few of the models are invalid.
"""

import random
from dataclasses import dataclass, field, replace

# The numbers that every class of a kind has, and that a modifier may set.
SCALARS = {"model": ["k", "q"], "record": ["a", "b"], "package": ["c"], "function": ["k"]}
SCALARS["type"] = []
NAMES = {
    "model": ["A", "B", "C", "D"],
    "record": ["R", "S"],
    "package": ["P", "Q", "W"],
    "function": ["f", "g", "h"],
    "type": ["T", "U"],
}


@dataclass
class Sketch:
    """What the generator remembers of a class."""

    kind: str
    parts: dict = field(default_factory=dict)  # name: (sketch, size or None, is replaceable)
    classes: dict = field(default_factory=dict)  # name: sketch, of the replaceable ones
    taken: set = field(default_factory=set)  # all its names
    # OpenModelica 1.27 drops the modifiers of a short class that is extended, so none is.
    is_short: bool = False


@dataclass
class Visible:
    """What can be named at a place."""

    classes: dict
    constants: list
    parameters: list = field(default_factory=list)
    records: list = field(default_factory=list)

    def copy(self):
        return Visible(dict(self.classes), list(self.constants))

    def of(self, kind):
        return [name for name, sketch in self.classes.items() if sketch.kind == kind]


def generate(seed):
    """Return the package G<seed>, whose model M has the parameter `knob`."""
    return Generator(seed).library()


class Generator:
    def __init__(self, seed):
        self.name, self.random = f"G{seed}", random.Random(seed)

    # Only random() is the same in every version of Python.
    def chance(self, probability):
        return self.random.random() < probability

    def pick(self, choices):
        return choices[int(self.random.random() * len(choices))]

    def number(self):
        return str(self.pick(range(2, 40)) / 4)

    def library(self):
        n = self.number
        lines = [
            f"constant Real c = {n()};",
            f"type T0 = Real(start = {n()}, nominal = {n()});",
            f"function f0 input Real x; input Real k = {n()}; output Real y; "
            "algorithm y := k*x + c; end f0;",
            f"record R0 parameter Real a = {n()}, b = a + {n()}, w[2] = {{a, c}}; end R0;",
            f"package P0 constant Real c = {n()}, d = c + {n()}; constant Real w[2] = {{d, c}}; "
            f"replaceable function f = f0(k = c); constant R0 r(a = d); end P0;",
            f"model A0 parameter T0 k = {n()}; replaceable parameter Real q = k + c; "
            "parameter Real w[2] = {k, q}; parameter Real v = q + w[1] - w[2]/2; end A0;",
            f"model X0 parameter Real extra = c + {n()}; end X0;",
            "model O0 extends A0; outer parameter Real far; parameter Real near = far + v; end O0;",
            f"type V0 = T0[2](each nominal = {n()});",
        ]
        self.roots = {
            "type": "T0", "function": "f0", "record": "R0", "package": "P0", "model": "A0",
        }  # fmt: skip
        visible = Visible({root: Sketch(kind) for kind, root in self.roots.items()}, ["c"])
        visible.classes["P0"].classes["f"] = Sketch("function")
        taken = set()
        for _ in range(self.pick(range(4, 11))):
            kind = self.pick([*NAMES, "model", "model", "package"])
            lines += self.define(kind, visible, taken, depth=0)
        body, _ = self.model(visible.copy(), depth=0, knob=True)
        lines.append(f"model M {body} end M;")
        return f"package {self.name}\n" + "\n".join(lines) + f"\nend {self.name};\n"

    # Expressions

    def expression(self, visible, depth=0):
        def inner():
            return self.expression(visible, depth + 1)

        package, function = self.pick(visible.of("package")), self.pick(visible.of("function"))
        leaves = [
            self.number,
            lambda: self.pick(visible.constants),
            lambda: f"{package}.{self.pick(['c', 'd', 'w[1]', 'w[end]', 'r.b'])}",
            *[lambda: self.pick(visible.parameters or visible.constants)] * 3,
        ]
        branches = [
            lambda: f"({inner()} {self.pick('+-')} {inner()})",
            lambda: f"{inner()}/{self.number()}",
            lambda: f"{function}({inner()})",
            lambda: f"{function}({inner()}, k = {inner()})",
            lambda: f"{package}.f({inner()})",
            lambda: f"sum({function}({self.vector(visible, 2, depth + 1)}))",
            lambda: f"{self.vector(visible, 2, depth + 1)}*{{1, -0.5}}",
            lambda: f"(if {inner()} > 5.0137 then {inner()} else {inner()})",
        ]
        return self.pick(branches if depth < 2 and self.chance(0.4) else leaves)()

    def vector(self, visible, size, depth=1):
        def inner():
            return self.expression(visible, depth)

        return self.pick(
            [
                lambda: "{" + ", ".join(inner() for _ in range(size)) + "}",
                lambda: f"fill({inner()}, {size})",
                lambda: f"{{i + {inner()} for i in 1:{size}}}",
                lambda: f"linspace({inner()}, {inner()}, {size})",
                lambda: f"cat(1, {{{inner()}}}, ones({size - 1}))",
            ]
        )()

    def record_value(self, visible):
        if visible.records and self.chance(0.5):
            return self.pick(visible.records)
        if self.chance(0.2):
            return f"{self.pick(visible.of('package'))}.r"
        named = [f"{x} = {self.expression(visible, 1)}" for x in "ab" if self.chance(0.5)]
        return f"{self.pick(visible.of('record'))}({', '.join(named)})"

    # Modifiers

    def modifier(self, sketch, visible, size=None, depth=0):
        arguments = self.arguments(sketch, visible, size, depth)
        return f"({', '.join(arguments)})" if arguments else ""

    def arguments(self, sketch, visible, size, depth):
        if sketch.kind == "package":
            visible = visible.copy()
        found = []
        if sketch.kind == "type":
            return [f"{x} = {self.number()}" for x in ("start", "nominal") if self.chance(0.5)]
        for name in SCALARS[sketch.kind]:
            if self.chance(0.45):
                found.append(self.scalar_argument(name, sketch, visible, size))
        if sketch.kind in ("model", "record") and self.chance(0.15):
            rows = "{" + ", ".join(self.vector(visible, 2) for _ in range(size or 0)) + "}"
            each = "each " if size else ""
            is_split = size and self.chance(0.5)
            found.append(f"w = {rows}" if is_split else f"{each}w = {self.vector(visible, 2)}")
        for name, part in sketch.parts.items() if depth < 3 else []:
            if self.chance(0.4):
                found += self.part_arguments(name, *part, visible, size, depth)
        for name, inner in sketch.classes.items() if depth < 3 and not size else []:
            if self.chance(0.4):
                prefix = self.pick(["redeclare", "redeclare replaceable", "redeclare replaceable"])
                found.append(f"{prefix} {self.short(name, inner.kind, visible, depth + 1)[0]}")
            elif self.chance(0.25) and (text := self.modifier(inner, visible, None, depth + 1)):
                found.append(name + text)
        return found

    def scalar_argument(self, name, sketch, visible, size):
        each = "each " if size and self.chance(0.5) else ""
        value = self.vector(visible, size) if size and not each else self.expression(visible)
        if sketch.kind == "model" and (each or not size) and self.chance(0.3):
            return each + self.pick(
                [
                    f"{name}(nominal = {self.number()}) = {value}",
                    f"{name}.start = {value}",
                    f"{name}(start = {value})",
                ]
            )
        if name == "q" and not size and self.chance(0.3):
            ending = self.pick([f" = {value}", f"(start = {value})", ""])
            return f"redeclare replaceable parameter {self.pick(visible.of('type'))} q{ending}"
        return f"{each}{name} = {value}"

    def part_arguments(self, name, sketch, own_size, replaceable, visible, size, depth):
        each = "each " if size else ""
        if sketch.kind == "record" and not own_size and self.chance(0.3):
            return [f"{each}{name} = {self.record_value(visible)}"]
        if replaceable and not size and self.chance(0.6):
            prefix = self.pick(["redeclare", "redeclare replaceable", "redeclare replaceable"])
            return [
                f"{prefix} {self.component(name, sketch.kind, visible, own_size, depth + 1)[0]}"
            ]
        if size and not own_size and self.chance(0.5):
            return [f"{name}{self.modifier(sketch, visible, size, depth + 1) or '()'}"]
        inner = self.arguments(sketch, visible, own_size, depth + 1)
        if not size and self.chance(0.4) and not any(x.startswith(("each", "red")) for x in inner):
            return [f"{name}.{argument}" for argument in inner]
        return [f"{each}{name}({', '.join(inner)})"] if inner else []

    # Elements

    def short(self, name, kind, visible, depth):
        base = self.pick([other for other in visible.of(kind) if other != name])
        sketch = visible.classes[base]
        return f"{kind} {name} = {base}{self.modifier(sketch, visible, None, depth)}", sketch

    def component(self, name, kind, visible, size, depth):
        base = self.pick(visible.of(kind))
        sketch, sizes = visible.classes[base], f"[{size}]" if size else ""
        ending = self.modifier(sketch, visible, size, depth)
        if kind == "record" and not size and self.chance(0.3):
            ending = f" = {self.record_value(visible)}"
        return f"{'parameter ' * (kind == 'record')}{base} {name}{sizes}{ending}", sketch

    def constraint(self, kind, visible, size=None):
        root = self.roots[kind]
        ending = self.modifier(Sketch(kind), visible, size, 3) if self.chance(0.4) else ""
        return f" constrainedby {root}{ending}"

    def define(self, kind, visible, taken, depth, owner=None):
        """Return the definition of a class, and make it visible."""
        free = [name for name in NAMES[kind] if name not in taken]
        if not free:
            return []
        name = self.pick(free)
        taken.add(name)
        visible.classes.pop(name, None)  # it is hidden from here on
        if self.chance(0.45) or kind == "type" or depth > 1:
            text, sketch = self.short(name, kind, visible, 1)
            sketch = replace(sketch, is_short=True)
            if owner and kind != "type" and self.chance(0.7):
                is_root = text.split("= ")[1].startswith(self.roots[kind])
                sketch = owner.classes[name] = visible.classes[self.roots[kind]]
                ending = "" if is_root and self.chance(0.7) else self.constraint(kind, visible)
                text = f"replaceable {text}{ending}"
                sketch = replace(sketch, is_short=True)
        else:
            body, sketch = getattr(self, kind)(visible.copy(), depth + 1)
            text = f"{kind} {name} {body} end {name}"
        visible.classes[name] = sketch
        return [f"{text};"]

    def base(self, kind, visible):
        name = self.pick([x for x in visible.of(kind) if not visible.classes[x].is_short])
        old = visible.classes[name]
        return name, Sketch(kind, dict(old.parts), dict(old.classes), {*old.taken, name})

    def function(self, visible, depth):
        n, constant = self.number(), self.expression(visible, 1)
        visible.parameters = ["x", "k"]
        a, b = self.expression(visible, 1), self.expression(visible, 1)
        record = self.pick(visible.of("record"))
        ending = self.pick(
            [
                f"algorithm y := x + k/{n} + {a};",
                f"protected Real t = k - {a}; algorithm y := t; if x > 4.013 then return; end if; "
                f"y := y + {b};",
                f"protected Real t[3]; algorithm t[1:2] := {{{a}, k}}; t[end] := {b}; y := x; "
                "for i in 1:3 loop y := y + t[i]/i; if y > 20.013 then break; end if; end for;",
                f"protected {record} t(a = k); algorithm y := t.b + t.w[2] + x + {a};",
            ]
        )
        return f"input Real x; input Real k = {constant}; output Real y; {ending}", Sketch(
            "function"
        )

    def record(self, visible, depth):
        base, sketch = self.base("record", visible)
        return f"extends {base}{self.modifier(sketch, visible)};", sketch

    def package(self, visible, depth):
        base, sketch = self.base("package", visible)
        arguments = self.arguments(sketch, visible, None, 1)
        lines = []
        if self.chance(0.4):
            arguments = [x for x in arguments if "function f" not in x and not x.startswith("f(")]
            hidden = {"f", base}
            inner = Visible({k: v for k, v in visible.classes.items() if k not in hidden}, ["c"])
            inner.classes |= {root: visible.classes[root] for root in self.roots.values()}
            body, _ = self.function(inner, depth + 1)
            lines.append(f"redeclare replaceable function f {body} end f;")
        ending = f"({', '.join(arguments)})" if arguments else ""
        return " ".join([f"extends {base}{ending};", *lines]), sketch

    def model(self, visible, depth, knob=False):
        base, sketch = self.base("model", visible)
        inherited = replace(sketch, parts=dict(sketch.parts), classes=dict(sketch.classes))
        for name, inner in sketch.classes.items():
            visible.classes[name] = replace(inner, is_short=True)
        lines = [f"parameter Real knob = {self.number()};"] if knob else []
        visible.parameters = ["knob"] * 3 * knob
        if "c" not in sketch.taken and self.chance(0.3):
            source = self.pick(visible.of("package"))
            declared = [f"constant Real c = {self.number()};", f"import {self.name}.P0.c;"]
            lines.append(self.pick([*declared, f"constant Real e{depth} = {source}.d;"]))
            sketch.taken |= {"c", f"e{depth}"}
        lines += self.redeclarations(inherited, visible)
        lines.append(f"extends {base}{self.modifier(inherited, visible)};")
        visible.parameters += ["k", "q", "v", "w[2]"]
        for _ in range(self.pick(range(3 if depth < 2 else 1))):
            lines += self.define(self.pick([*NAMES]), visible, sketch.taken, depth + 1, sketch)
        for _ in range(self.pick(range(2, 5) if knob else range(3))):
            lines += self.part(visible, sketch)
        lines += self.extras(visible, sketch, knob)
        name = f"z{len(sketch.taken)}"
        if name not in sketch.taken:
            sketch.taken.add(name)
            kind = self.pick(visible.of("type"))
            lines.append(f"parameter {kind} {name} = {self.expression(visible)};")
        return "\n  ".join(lines), sketch

    def redeclarations(self, inherited, visible):
        """Redeclare some inherited elements in the class itself, and take them off `inherited`."""
        lines = []
        for name, (sketch, size, replaceable) in list(inherited.parts.items()):
            if replaceable and self.chance(0.3):
                del inherited.parts[name]
                text, _ = self.component(name, sketch.kind, visible, size, 1)
                lines.append(f"redeclare replaceable {text};")
        for name, sketch in list(inherited.classes.items()):
            if sketch.kind != "function" and self.chance(0.3):
                del inherited.classes[name]
                changes = f"({SCALARS[sketch.kind][0]} = {self.number()})"
                lines.append(
                    f"redeclare replaceable {sketch.kind} extends {name}{changes} end {name};"
                )
        return lines

    def extras(self, visible, owner, is_top):
        choices = {
            "far": lambda: f"inner parameter Real far = {self.expression(visible.copy())};",
            "extra": lambda: f"extends X0(extra = {self.expression(visible)});",
            "body": lambda: f"O0 body{self.modifier(Sketch('model'), visible)};",
            "maybe": lambda: f"A0 maybe(k = v) if {self.expression(visible)} > 5.0137;",
            "grid": lambda: f"parameter V0 grid[3] = fill({self.vector(visible, 2)}, 3);",
        }
        is_wanted = {name: self.chance(0.15) or (is_top and name == "far") for name in choices}
        names = [name for name in choices if is_wanted[name] and name not in owner.taken]
        owner.taken.update(names)
        return [choices[name]() for name in names]

    def part(self, visible, owner):
        name = self.pick(["m", "n", "o", "p", "r", "s"])
        if name in owner.taken:
            return []
        owner.taken.add(name)
        kind = "record" if name in "rs" else "model"
        size = self.pick([2, 3]) if self.chance(0.25) else None
        text, sketch = self.component(name, kind, visible, size, 0)
        if replaceable := self.chance(0.45):
            is_root = self.roots[kind] in text.split()[:2]
            ending = "" if is_root and self.chance(0.7) else self.constraint(kind, visible, size)
            text, sketch = f"replaceable {text}{ending}", Sketch(kind)
        owner.parts[name] = (sketch, size, replaceable)
        number = "v" if kind == "model" else "b"
        used = (
            [f"sum({name}.{number})", f"{name}[{size}].{number}"] if size else [f"{name}.{number}"]
        )
        visible.parameters += used
        visible.records += [name] if kind == "record" and not size else []
        return [f"{text};"]
