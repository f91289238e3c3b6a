"""The grammar of expressions: text to a syntax tree. Nothing is looked up or run here.

The grammar is a subset of Python's. Python's own parser is not used, because it rounds decimals, gives
`^` the wrong precedence, and overflows its stack on a written-out polynomial of a few thousand terms.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from sharpbound import limits
from sharpbound.errors import LimitError, ModelError

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9](?:_?[0-9])*\.?(?:[0-9](?:_?[0-9])*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)"
)
_TYPOGRAPHIC = {"≤": "<=", "≥": ">=", "≠": "!=", "×": "*", "·": "*", "÷": "/", "**": "^"}
_TYPOGRAPHIC |= dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-")
_RELATIONS = ("<=", ">=", "==", "<", ">", "!=")
_KEYWORDS = ("and", "or", "not", "for", "in")
_HINTS = {"=": "; equality is written ==", "&": "; write `and`", "|": "; write `or`, or abs(...)"}
_HINTS["if"] = "; `if` is not supported, so choose the range instead"


class Syntax(NamedTuple):
    kind: str
    at: int  # offset in the text
    parts: tuple["Syntax", ...] = ()
    word: Any = None


def pointed(message: str, text: str, at: int) -> str:
    """The message, then the text around `at` with a caret under that place."""
    start = max(0, at - 60)
    shown = "".join(c if c.isprintable() else " " for c in text[start : at + 40])
    lead = "..." if start else ""
    return f"{message}\n    {lead}{shown}\n    {' ' * (len(lead) + at - start)}^"


def parse(text: str) -> Syntax:
    reader = _Reader(text)
    tree = reader.expression()
    if reader.kind != "end":
        raise reader.unexpected()
    return tree


class _Reader:
    """Recursive descent, one method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.finditer(text)
        self.depth = self.count = 0
        self.kind, self.word, self.at = "", "", 0
        self.advance()

    def advance(self) -> str:
        word, match = self.word, next(self.tokens, None)
        self.count += 1
        if self.count > 2 * limits.TERMS:
            raise LimitError(f"the expression is past the limit of {limits.TERMS:,} terms")
        if match is None:
            self.kind, self.word, self.at = "end", "", len(self.text)
        else:
            self.word, self.at = _TYPOGRAPHIC.get(match[0], match[0]), match.start()
            self.kind = "sign" if self.word in _KEYWORDS else str(match.lastgroup)
        return word

    def take(self, word: str) -> bool:
        return self.word == word and bool(self.advance())

    def expect(self, word: str) -> None:
        if not self.take(word):
            raise self.unexpected(f", expected {word!r}")

    def unexpected(self, wanted: str = "") -> ModelError:
        found = "the expression ends too early" if self.kind == "end" else f"unexpected {self.word[:30]!r}"
        hint = "; is an operator such as * missing?" if self.kind in ("name", "number") else ""
        return ModelError(pointed(f"syntax error: {found}{wanted}{_HINTS.get(self.word, hint)}", self.text, self.at))

    def nested(self, read: Callable[[], Syntax]) -> Syntax:
        self.depth += 1
        if self.depth > limits.NESTING * 3 // 4:
            message = f"brackets are nested past the limit of {limits.NESTING * 3 // 4} levels"
            raise LimitError(pointed(message, self.text, self.at))
        tree = read()
        self.depth -= 1
        return tree

    def series(self, kind: str, signs: tuple[str, ...], read: Callable[[], Syntax], first: Syntax) -> Syntax:
        at, parts, words = self.at, [first], []
        while self.word in signs:
            words.append(self.advance())
            parts.append(read())
        return Syntax(kind, at, tuple(parts), tuple(words)) if words else first

    def expression(self) -> Syntax:
        return self.series("or", ("or",), self.conjunction, self.conjunction())

    def conjunction(self) -> Syntax:
        return self.series("and", ("and",), self.comparison, self.comparison())

    def comparison(self) -> Syntax:
        at = self.at
        if self.take("not"):
            return Syntax("not", at, (self.nested(self.comparison),))
        return self.series("compare", _RELATIONS, self.sum, self.sum())

    def sum(self) -> Syntax:
        return self.series("sum", ("+", "-"), self.product, self.product())

    def product(self) -> Syntax:
        return self.series("product", ("*", "/", "@"), self.signed, self.signed())

    def signed(self) -> Syntax:
        at = self.at
        if self.word in ("-", "+"):
            return Syntax("sign", at, word=self.advance(), parts=(self.nested(self.signed),))
        base = self.atom()
        while self.take("["):
            base = Syntax("index", at, (base, *self.listed("]", self.subscript)))
        at = self.at
        return Syntax("power", at, (base, self.nested(self.signed))) if self.take("^") else base

    def atom(self) -> Syntax:
        at, kind = self.at, self.kind
        if kind in ("number", "name"):
            word = self.advance()
            if kind == "name" and self.take("("):
                return Syntax("call", at, self.listed(")", self.argument), word)
            return Syntax(kind, at, word=word)
        if self.take("("):
            tree = self.nested(self.expression)
            self.expect(")")
            return tree
        if self.take("["):
            return Syntax("list", at, self.listed("]", self.argument))
        raise self.unexpected()

    def listed(self, closing: str, read: Callable[[], Syntax]) -> tuple[Syntax, ...]:
        parts = [self.nested(read)]
        while self.take(",") and self.word != closing:
            parts.append(self.nested(read))
        if len(parts) > 1 and (generator := next((part for part in parts if part.kind == "generator"), None)):
            message = "syntax error: a generator must stand alone in its brackets; put the other entries outside them"
            raise ModelError(pointed(message, self.text, generator.at))
        self.expect(closing)
        return tuple(parts)

    def subscript(self) -> Syntax:
        at, parts = self.at, []
        while True:
            parts.append(Syntax("nothing", at) if self.word in (":", ",", "]") else self.expression())
            if len(parts) == 3 or not self.take(":"):
                break
        if len(parts) == 1 and parts[0].kind == "nothing":
            raise self.unexpected()
        return Syntax("slice", at, tuple(parts)) if len(parts) > 1 else parts[0]

    def argument(self) -> Syntax:
        tree = self.expression()
        if tree.kind == "name" and self.take("="):
            return Syntax("keyword", tree.at, (self.expression(),), tree.word)
        names: list[str] = []
        sources = []
        while self.take("for"):
            if self.kind != "name" or len(names) >= 8:
                raise self.unexpected(", expected a name")
            names.append(self.advance())
            self.expect("in")
            sources.append(self.sum())
        return Syntax("generator", tree.at, (tree, *sources), tuple(names)) if names else tree
