"""Random models that use most of the language, of which some have errors.

Conditions depend only on integers and short binary fractions, so doubles and fractions agree.
"""

import random

PREAMBLE = """
param K = 3
param cost = {dry: 2, wet: -1, icy: 0.5}
param ladder = [[1, 2], [3], [0, 5, 7]]
param moves = {dry: {dry: 0.7, wet: 0.2, icy: 0.1}, wet: {dry: 1/3, icy: 2/3}, icy: {icy: 1}}
func twice(K) = K + K
"""
GRIDS = {
    "0..K": (0, 3),
    "-1..1": (-1, 1),
    "2..0 step -1": (0, 2),
    "{3, 1, 2}": (1, 3),
    "0..0": (0, 0),
}


class Writer:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.count = 0
        self.funcs = ["twice"]

    def one_of(self, *makers):
        return self.rng.choice(makers)()

    def slip(self):
        """Say whether to leave out a guard, which may or may not make an error."""
        return self.rng.random() < 0.02

    def fresh(self):
        self.count += 1
        return f"v{self.count}"

    def whole(self, names, depth=2):
        if depth <= 0 or self.rng.random() < 0.2:
            return self.rng.choice([*names, *names, "K", str(self.rng.randint(0, 3))])

        def n():
            return self.whole(names, depth - 1)

        def loop(form):
            i = self.rng.choice(["i", "K"])
            return form.format(f"{self.whole([*names, i], depth - 1)} for {i} in 0..{n()} % 3")

        def guarded_division():
            divisor, sign = n(), self.rng.choice(["//", "%"])
            guard = "true" if self.slip() else f"{divisor} != 0"
            return f"(if {guard} then {n()} {sign} {divisor} else {n()})"

        return self.one_of(
            lambda: f"({n()} + {n()} - {n()})",
            lambda: f"({n()} * {n()})",
            lambda: f"(-{n()})",
            lambda: f"({n()} % 4)^2",
            lambda: f"((2^70 * {n()} + {n()}) % 5)",
            guarded_division,
            lambda: f"{self.rng.choice(['min', 'max'])}({n()}, {n()}, {n()})",
            lambda: f"abs({n()})",
            lambda: f"{self.rng.choice(['floor', 'ceil', 'round'])}({self.real(names, depth - 1)})",
            lambda: f"({self.condition(names, depth - 1)})",
            lambda: f"(if {self.condition(names, depth - 1)} then {n()} else {n()})",
            lambda: f"[{n()}, {n()}, {n()}][{n()} % {4 if self.slip() else 3}]",
            lambda: f"{{dry: {n()}, wet: {n()}, icy: {n()}}}[{self.label(names)}]",
            lambda: f"[[{n()}], [{n()}, dry], ladder[2]][{n()} % 3][0]",
            lambda: f"(if {n()} > 1 then [{n()}, 1] else ladder[0])[{n()} % 2]",
            lambda: f"{self.rng.choice(['len', 'sum', 'max'])}(ladder[{n()} % 3])",
            lambda: f"{self.rng.choice(self.funcs)}({n()})",
            lambda: loop(self.rng.choice(["sum({})", "min({})", "max({})", "[{}][0]"])),
        )

    def real(self, names, depth=2):
        return self.one_of(
            lambda: self.whole(names, depth),
            lambda: f"({self.whole(names, depth)} / 4)",
            lambda: f"(0.5 * {self.whole(names, depth)} + cost[{self.label(names)}])",
            lambda: f"interp({self.whole(names, depth)}, [-1, 1, 5], [2, 0.5, 3])",
        )

    def label(self, names):
        return self.rng.choice(["sky", "sky", "dry", "wet", *(["sky'"] * ("x'" in names))])

    def condition(self, names, depth=2):
        def n():
            return self.whole(names, depth - 1)

        def sign():
            return self.rng.choice(["<", "<=", ">", ">=", "==", "!="])

        def inner():
            return self.condition(names, depth - 1)

        plain = [
            lambda: f"{n()} {sign()} {n()}",
            lambda: f"{n()} {sign()} {self.real(names, depth - 1)} {sign()} {n()} {sign()} {n()}",
            lambda: f"{self.label(names)} {self.rng.choice(['==', '!='])} {self.label(names)}",
            lambda: f"{n()} in {self.rng.choice(['0..4 step 2', f'[{n()}, 2]', f'{n()}..3'])}",
        ]
        compound = [
            lambda: f"({inner()}) and ({inner()}) and ({inner()})",
            lambda: f"({inner()}) or not ({inner()})",
            lambda: (lambda d: f"{d} == 0 or {n()} // {d} > 0")(n()),
        ]
        return self.one_of(*plain, *(compound if depth > 0 else []))

    def chance(self, names):
        return f"({self.whole(names, 1)} % {9 if self.slip() else 4} / 3)"

    def distribution(self, names):
        def n():
            return self.whole(names, 1)

        p = self.chance(names)
        return self.one_of(
            lambda: f"bernoulli({p})",
            lambda: (lambda low: f"uniform({low}, {low} + {n()} % 3)")(n()),
            lambda: f"binomial(1 + {n()} % 2, {p})",
            lambda: f"geometric({p}, 2)",
            lambda: f"categorical([{p} / 2, 1 - {p}, {p} / 2])",
            lambda: f"{{({n()} + 0): {p}, ({n()} + 0): 1 - {p}}}",
        )

    def statement(self, names, depth):
        def block():
            return self.block(names, depth - 1)

        def declare(form):
            names.append(name := self.fresh())
            return form.replace("NAME", name)

        def bounded(value, low, high):
            return value if self.slip() else f"clamp({value}, {low}, {high})"

        p = self.chance(names)
        simple = [
            lambda: declare(f"let NAME = {self.whole(names)}"),
            lambda: declare(f"NAME ~ {self.distribution(names)}"),
            lambda: declare(f"NAME ~ {self.distribution(names)}"),
            lambda: f"x' = {bounded(self.whole(names), *self.ends)}",
            lambda: f"x' = {self.whole(names)}; x' = clamp(x', {self.ends[0]}, {self.ends[1]})",
            lambda: f"z' ~ spread({bounded(self.real(names), 0, 2)})",
            lambda: f"z' ~ nearest({bounded(self.real(names), 0, 2)})",
            lambda: f"sky' ~ moves[{self.label(names)}]",
            lambda: f"reward {self.real(names)} / 10",
            lambda: f"report {self.rng.choice('mn')} = {self.real(names)}",
        ]
        compound = [
            lambda: f"if {self.condition(names)} {block()}",
            lambda: f"if {self.condition(names)} {block()} else if {p} {block()} else {block()}",
            lambda: f"choose {{ {p} / 2: {block()} 0.1: {block()} else: {block()} }}",
            lambda: f"choose {{ {p}: {block()} 1 - {p}: {{ stop }} }}",
            lambda: f"branch {{ {p}: {block()} 2/3: {block()} }}",
            lambda: f"if {self.condition(names)} {{ stop }}",
        ]
        return self.one_of(*simple, *(compound if depth > 0 else []))

    def block(self, names, depth):
        names = list(names)
        count = self.rng.randint(depth, 2 * depth + 2)
        return "{ " + "".join(f"{self.statement(names, depth)};\n" for _ in range(count)) + "}"

    def action(self, name, guarded):
        names, arguments = ["x"], []
        for argument in "ab"[: self.rng.randint(0, 2)]:
            top = f"{self.whole(names, 1)} % 2" + " - 1" * guarded * self.rng.randint(0, 1)
            domain = self.rng.choice([f"0..{top}", f"[{self.whole(names, 1)}, 7]", "{1}"])
            arguments.append(f"{argument} in {domain}")
            names.append(argument)
        head = f"action {name}" + (f"({', '.join(arguments)})" if arguments else "")
        head += f" when {self.condition(names)}" if guarded else ""
        return head + self.block([*names, "x'"], self.rng.randint(1, 2))

    def program(self):
        grid = self.rng.choice(list(GRIDS))
        self.ends = GRIDS[grid]
        lines = [PREAMBLE, f"state x in {grid}", "state sky in {dry, wet, icy}"]
        lines.append(f"func near(t) = {self.whole(['t', 'x'], 1)}")
        self.funcs.append("near")
        lines += ["require x != 1 or sky != icy"] * (self.rng.random() < 0.15)
        lines.append(f"state z in {self.rng.choice(['{0, 2, 1.5}', '0..2 step 2', '[2, 0]'])}")
        guards = self.rng.sample([self.slip(), True, True], self.rng.choice([1, 2, 3, 3]))
        guards[-1] &= not all(guards) or self.slip()
        lines += [self.action(f"act{j}", guarded) for j, guarded in enumerate(guards)]
        lines += ["nature " + self.block(["x", "x'"], 1)] * self.rng.randint(0, 1)
        return "\n".join(lines)


def random_program(seed):
    return Writer(seed).program()
