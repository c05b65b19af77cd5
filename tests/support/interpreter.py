"""The language, read plainly: one state, one action and one path at a time, in fractions.

It shares only the syntax tree with the compiler, and knows just what `random_programs` writes.
"""

import itertools
import math
import operator
from collections import Counter
from fractions import Fraction

from dpmodel import syntax as s

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": Fraction,
    "//": operator.floordiv,
    "%": operator.mod,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Invalid(Exception):
    """The model has an error."""


def need(condition):
    if not condition:
        raise Invalid


def interp(x, xs, ys):
    x = min(max(x, xs[0]), xs[-1])
    i = max(i for i in range(len(xs) - 1) if xs[i] <= x)
    return ys[i] + Fraction(ys[i + 1] - ys[i]) * (x - xs[i]) / (xs[i + 1] - xs[i])


def with_tail(chances):
    return [*enumerate(chances), (len(chances), 1 - sum(chances))]


FUNCTIONS = {
    "min": min,
    "max": max,
    "sum": sum,
    "abs": abs,
    "len": len,
    "floor": math.floor,
    "ceil": math.ceil,
    "round": lambda x: (1 if x > 0 else -1) * math.floor(abs(x) + Fraction(1, 2)),
    "clamp": lambda x, low, high: min(max(x, low), high),
    "interp": interp,
    "categorical": lambda chances: list(enumerate(chances)),
    "bernoulli": lambda p: [(0, 1 - p), (1, p)],
    "uniform": lambda a, b: [(k, Fraction(1, b - a + 1)) for k in range(int(a), int(b) + 1)],
    "binomial": lambda n, p: [
        (k, math.comb(int(n), k) * p**k * (1 - p) ** (n - k)) for k in range(int(n) + 1)
    ],
    "geometric": lambda p, top: with_tail([p * (1 - p) ** k for k in range(int(top))]),
}


class Interpreter:
    """Gives `states`, and for each pair `(state, action, arguments, reward, reports, row)`."""

    def __init__(self, tree, reachable=False):
        self.declared = lambda kind: [d for d in tree.declarations if isinstance(d, kind)]
        self.funcs = {func.identifier.name: func for func in self.declared(s.Func)}
        self.params = {}
        for param in self.declared(s.Param):
            self.params[param.identifier.name] = self.value(param.value, {})
        self.grids = {v.identifier.name: self.domain(v.domain, {}) for v in self.declared(s.State)}
        everything = list(itertools.product(*self.grids.values()))
        self.states = [state for state in everything if self.allowed(state)]
        need(self.states)
        if reachable:
            seen = self.states[:1]
            for state in seen:
                targets = {t for *_, row in self.pairs_of(state) for t in row}
                seen += targets - set(seen)
            self.states = [state for state in self.states if state in seen]
        self.pairs = [pair for state in self.states for pair in self.pairs_of(state)]

    def scope(self, state):
        values = dict(zip(self.grids, state, strict=True))
        return {"@": values, **values, **{name + "'": value for name, value in values.items()}}

    def allowed(self, state):
        return all(self.value(r.condition, self.scope(state)) for r in self.declared(s.Require))

    def pairs_of(self, state):
        pairs = []
        for action in self.declared(s.Action):
            choices = [{}]
            for binding in action.arguments:
                choices = [
                    {**choice, binding.variable.name: value}
                    for choice in choices
                    for value in self.domain(binding.domain, self.scope(state) | choice)
                ]
            for choice in choices:
                scope = self.scope(state) | choice
                if action.condition is None or self.value(action.condition, scope):
                    pairs.append((state, action.identifier.name, choice, *self.run(action, scope)))
        need(pairs)
        return pairs

    def run(self, action, scope):
        self.earned = Counter()
        row = self.ends(action.body, scope, Fraction(1))
        for nature in self.declared(s.Nature):
            middle, row = row, Counter()
            for state, weight in middle.items():
                row.update(self.ends(nature.body, self.scope(state), weight))
        need(all(map(self.allowed, row)))
        return self.earned.pop(None, 0), self.earned, row

    def ends(self, body, scope, weight):
        row = Counter()
        for end, share in self.block(body, scope, weight):
            need(all(end[name + "'"] in grid for name, grid in self.grids.items()))
            row[tuple(end[name + "'"] for name in self.grids)] += share
        return row

    def block(self, statements, scope, weight):
        paths = [(scope, weight)] if weight else []
        for statement in statements:
            paths = [end for path in paths for end in self.statement(statement, *path) if end[1]]
        return paths

    def statement(self, node, scope, weight):
        match node:
            case s.Let():
                return [(scope | {node.variable.name: self.value(node.value, scope)}, weight)]
            case s.Assign():
                return [(scope | {node.target.name + "'": self.value(node.value, scope)}, weight)]
            case s.Draw():
                name = node.target.name + "'" * isinstance(node.target, s.Next)
                return [(scope | {name: x}, weight * p) for x, p in self.outcomes(node, scope)]
            case s.Reward() | s.Report():
                name = node.quantity.name if isinstance(node, s.Report) else None
                self.earned[name] += weight * self.value(node.value, scope)
                return [(scope, weight)]
            case s.If():
                taken = (case.body for case in node.cases if self.value(case.condition, scope))
                return self.block(next(taken, node.otherwise), scope, weight)
            case s.Choose() | s.Branch():
                rates = [self.value(arm.weight, scope) for arm in node.arms if arm.weight]
                rates += [1 - sum(rates)] * (len(node.arms) - len(rates))
                need(min(rates) >= 0 and (isinstance(node, s.Branch) or sum(rates) == 1))
                arms = zip(node.arms, rates, strict=True)
                return [end for arm, p in arms for end in self.block(arm.body, scope, weight * p)]
        return []

    def outcomes(self, draw, scope):
        node = draw.distribution
        if isinstance(node, s.Table):
            pairs = [(self.value(e.key, scope), self.value(e.value, scope)) for e in node.entries]
        elif isinstance(node, s.Call) and node.function.name in ("spread", "nearest"):
            x, grid = self.value(node.arguments[0], scope), self.grids[draw.target.name]
            need(min(grid) <= x <= max(grid))
            low, high = max(g for g in grid if g <= x), min(g for g in grid if g >= x)
            up = Fraction(x - low, high - low) if high > low else 0
            up = up if node.function.name == "spread" else int(2 * up >= 1)
            pairs = [(low, 1 - up), (high, up)]
        else:
            pairs = self.value(node, scope)
            pairs = list(pairs.items()) if isinstance(pairs, dict) else pairs
        need(all(p >= 0 for _, p in pairs) and sum(p for _, p in pairs) == 1)
        return pairs

    def domain(self, node, scope):
        if not isinstance(node, s.Range):
            return list(self.value(node, scope))
        low, high = self.value(node.low, scope), self.value(node.high, scope)
        step = self.value(node.step, scope) if node.step else 1
        return [low + k * step for k in range((high - low) // step + 1)]

    def value(self, node, scope):
        try:
            return self.compute(node, lambda part: self.value(part, scope), scope)
        except (ZeroDivisionError, LookupError) as error:
            raise Invalid from error

    def compute(self, node, of, scope):
        match node:
            case s.Number():
                return node.fraction
            case s.Boolean():
                return node.value
            case s.Name():
                return scope.get(node.name, self.params.get(node.name, node.name))
            case s.Next():
                return scope[node.name + "'"]
            case s.Unary():
                return not of(node.operand) if node.operator == "not" else -of(node.operand)
            case s.Arithmetic():
                result = of(node.operands[0])
                for sign, operand in zip(node.operators, node.operands[1:], strict=True):
                    result = OPERATORS[sign](result, of(operand))
                return result
            case s.Power():
                return Fraction(of(node.base)) ** of(node.exponent)
            case s.Comparison():
                links = zip(node.operators, itertools.pairwise(node.operands), strict=True)
                return all(OPERATORS[sign](of(a), of(b)) for sign, (a, b) in links)
            case s.Member():
                return of(node.value) in self.domain(node.domain, scope)
            case s.Logical():
                return (all if node.operator == "and" else any)(map(of, node.operands))
            case s.Conditional():
                return of(next((c.value for c in node.cases if of(c.condition)), node.otherwise))
            case s.Call() if func := self.funcs.get(node.function.name):
                given = zip(func.parameters, map(of, node.arguments), strict=True)
                state = scope.get("@", {})
                return self.value(
                    func.value, {"@": state, **state, **{p.name: x for p, x in given}}
                )
            case s.Call():
                return FUNCTIONS[node.function.name](*map(of, node.arguments))
            case s.Index():
                target, index = of(node.target), of(node.index)
                if isinstance(target, dict):
                    return target[index]
                need(index >= 0 and index % 1 == 0)
                return target[int(index)]
            case s.List() | s.Set():
                return [of(item) for item in node.items]
            case s.Table():
                return {of(entry.key): of(entry.value) for entry in node.entries}
        name, turns = node.binding.variable.name, self.domain(node.binding.domain, scope)
        terms = [self.value(node.value, scope | {name: turn}) for turn in turns]
        if isinstance(node, s.ListFor):
            return terms
        need(terms or node.function.name == "sum")
        return FUNCTIONS[node.function.name](terms)
