"""Seeded models of which about half are bad input: any part may get any fault of the language."""

import json
import random

NUMBERS = ["1", "2", "0.5", "3", "a", "sqrt(2)", "1/3", "v[1]"]
ODD_NUMBERS = ["0", "-1", "(a - a)", "1/(a - 2)", "sqrt(-a)", "1e200 * 1e200", "2^0.5", "2^2000", "0^-1", "a^-2"]
POWERS = ["2", "2", "4", "3", "1", "a"]
ODD_POWERS = ["0", "-1", "0.5", "65", "sqrt(2)", "1e9"]
RANGES = ["[0, 3]", "[-1, 2]", '["-a", "a"]']
ODD_RANGES = ['["a", 1]', '["a", -inf]', '[inf, "a"]', '[0, "1/(a - 2)"]', '["sqrt(-1)", 1]', "[1, 1]", '["a", 2]']


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice

    def rarely(self, usual, odd, chance=0.04):
        return self.pick(odd if self.random.random() < chance else usual)

    def fill(self, pattern, **makers):
        makers = {"n": self.number, "k": lambda: self.rarely(POWERS, ODD_POWERS), **makers}
        first, *rest = pattern.split("$")
        return first + "".join(f"({makers[part[0]]()}){part[1:]}" for part in rest)

    def number(self):
        return self.rarely(NUMBERS, ODD_NUMBERS)

    def function(self, leaves, depth):
        if depth == 0 or self.random.random() < 0.25:
            return self.pick(leaves)
        usual = [
            "$f + $f",
            "$f - $n",
            "$n * $f",
            "$f - $f",
            "max($f, $f)",
            "max($f, $n)",
            "abs($f)",
            "$f^$k",
            "$f / $n",
        ]
        odd = ["$f * $f", "min($f, $n)", "huber($f, $n)", "truncated_l1($f, $n)", "offer_price($f, 1, $n, 1, -1)"]
        odd += ["piecewise_linear($f, [0, $n, 4], [$n, 0, $n])"]
        return self.fill(self.rarely(usual, odd, 0.3), f=lambda: self.function(leaves, depth - 1))

    def statistic(self, leaves):
        usual = ["E[$f]", "E[$f]", "E[$f]", "P[$f >= $n]"]
        odd = ["Var[$f]", "CVaR($f, 0.9)", "CVaR($f, $n)", "VaR($f, 0.5)", "wasserstein(w, [1, 2])"]
        return self.fill(self.rarely(usual, odd, 0.2), f=lambda: self.function(leaves, self.pick([0, 1, 2])))

    def condition(self, side):
        usual = ["$f <= 9", "$f <= $n", "$f >= -9", "$f == $n", "0 <= $f <= 9"]
        odd = ["psd([[9, $f], [$f, 9]])", "psd([[9, #], [#, 9]])", "psd([[9 - #, 1], [1, 9]])", "psd($f)"]
        return self.fill(self.rarely(usual, odd, 0.25).replace("#", f"({side()})"), f=side)

    def given(self):
        if self.random.random() < 0.12:
            usual = ["# <= $n", "$n >= #"]
            odd = ["2 * # <= 1", "# >= 1", "# == 1", "# <= E[w]", "# <= [1, 2]", "psd(#)", "# <= #"]
            return self.fill(self.rarely(usual, odd, 0.4).replace("#", "wasserstein(w, [1, $n])"))
        if self.random.random() < 0.3:
            return self.condition(lambda: self.function(["E[w]", "E[y]"], 2))
        return self.condition(lambda: self.statistic(["w", "y"]))

    def model(self):
        decides = self.random.random() < 0.4
        leaves = ["w", "y", "x", "w - x", "z * w"] if decides else ["w", "y"]
        patterns = ["$s", "$s", "$s", "$n * $s - $n", "$s + $s", "-$s"] + ["$s + $c", "$c", "x * $s"] * decides
        objective = self.fill(
            self.rarely(patterns, ["$s * $s", "abs($s)", "E[w] * $s", "E[w]^2 - $s"], 0.1),
            s=lambda: self.statistic(leaves),
            c=lambda: self.function(["x", "z"], 2),
        )
        keys = {self.pick(["minimax", "minimax", "maximin"] if decides else ["maximize", "minimize"]): objective}
        keys["given"] = self.pick([[], ["E[w] == 1"], ["E[w] == 1", "E[w + y] == 2"]])
        keys["given"] += [self.given() for _ in range(self.pick([0, 0, 1, 1, 2]))]
        if self.random.random() < 0.15:
            keys["support"] = [self.condition(lambda: self.function(["w", "y"], 1))]
        if decides and self.random.random() < 0.4:
            keys["subject_to"] = [self.condition(lambda: self.function(["x", "z"], 2))]
        lines = [f"{key} = {json.dumps(value)}" for key, value in keys.items()]
        for name in ("random.w", "random.y", *("decisions.x", "decisions.z") * decides):
            lines.append(f"{name} = {self.rarely(RANGES, ODD_RANGES, 0.03)}")
        return "\n".join([*lines, "parameters = { a = 2, v = [1, 2] }"])
