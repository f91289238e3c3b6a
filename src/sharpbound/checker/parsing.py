"""A model's text to its trees, within the budget, and with every index and count exact."""

import sys
from collections.abc import Mapping
from typing import Any

from sharpbound.checker.budget import spend, text_steps
from sharpbound.checker.polynomials import Rejected
from sharpbound.checker.reading import Reader
from sharpbound.checker.symbols import Symbols
from sharpbound.errors import ModelError
from sharpbound.model.expression import Node, quoted
from sharpbound.model.modelfile import TableReader, parse_model
from sharpbound.model.parser import Parser, size_of
from sharpbound.model.specification import Model
from sharpbound.model.syntax import Syntax

_STEPS = {"number": 24, "call": 40}  # to build a node of this kind, walk it a few times and spell it in a message
_OTHER_STEPS = 12
_LARGEST = int(sys.float_info.max)


def read_model(text: str, tables: TableReader | None = None) -> Model:
    return parse_model(text, tables, _ExactParser)


class _ExactParser(Parser):
    def __init__(self, names: Mapping[str, Node]) -> None:
        super().__init__(names)
        self._reader = Reader(Symbols())

    def whole(self, node: Node) -> int:
        try:
            value = self._reader.entries(node)[0] if node.is_constant and not node.shape else None
        except Rejected:
            value = None
        if value is None or value.degree or value.constant.q != 1 or abs(value.constant) > _LARGEST:
            raise ModelError(f"{quoted(node)} must be exactly a constant whole number here")
        return int(value.constant.p)

    def _build(self, tree: Syntax) -> Any:
        length = len(tree.word) if isinstance(tree.word, str) else 0
        spend(_STEPS.get(tree.kind, _OTHER_STEPS) + 4 * len(tree.parts) + 2 * text_steps(length))
        return super()._build(tree)

    def _name(self, tree: Syntax) -> Node:
        """A generator's name can stand for a whole tree, which counts each time that it is used."""
        node = super()._name(tree)
        if node.op != "symbol":
            spend(4 * node.weight)
            spend(text_steps(len(repr(node))))
        return node

    def _generate(self, tree: Syntax, level: int = 0) -> list[Node]:
        spend(_OTHER_STEPS + (size_of(tree) + len(self.names) // 16 if level < len(tree.word) else 0))
        return super()._generate(tree, level)
