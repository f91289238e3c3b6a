"""Expression trees back to the text of the model language. Parsing that text gives the same meaning."""

from sharpbound.model.expression import Node
from sharpbound.model.symbols import Symbol

_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_INFIX = {"or": (" or ", _OR), "and": (" and ", _AND)}
_PRODUCTS = {"mul": " * ", "div": " / ", "matmul": " @ "}
_CALLS = {"greatest": "max", "least": "min"}


def text(node: Node, context: int = _OR) -> str:
    """The node's text, in brackets if it binds less tightly than its context."""
    words, binding = _spell(node)
    return f"({words})" if binding < context else words


def _spell(node: Node) -> tuple[str, int]:
    op, args = node.op, node.args
    if isinstance(node, Symbol):
        return node.name, _ATOM
    if op == "const":
        words = node.data.text()
        return words, _SIGN if words.startswith("-") else _ATOM
    if op == "add":
        rest = (
            f" - {text(arg.args[0], _PRODUCT)}" if arg.op == "neg" else f" + {text(arg, _PRODUCT)}" for arg in args[1:]
        )
        return text(args[0], _SUM) + "".join(rest), _SUM
    if op in _PRODUCTS:
        return text(args[0], _PRODUCT) + _PRODUCTS[op] + text(args[1], _SIGN), _PRODUCT
    if op in _INFIX:
        word, binding = _INFIX[op]
        return word.join(text(arg, binding + 1) for arg in args), binding
    if op == "compare":
        links = (f" {relation} {text(side, _SUM)}" for relation, side in zip(node.data, args[1:]))
        return text(args[0], _SUM) + "".join(links), _COMPARE
    if op == "neg":
        return "-" + text(args[0], _SIGN), _SIGN
    if op == "not":
        return "not " + text(args[0], _NOT), _NOT
    if op == "pow":
        return f"{text(args[0], _ATOM)}^{text(args[1], _SIGN)}", _POWER
    if op == "index":
        return f"{text(args[0], _ATOM)}[{', '.join(map(_index, node.data))}]", _ATOM
    inside = ", ".join(map(text, args))
    if op == "stack":
        return f"[{inside}]", _ATOM
    if op in ("E", "P", "Var", "Cov"):
        return f"{op}[{inside}]", _ATOM
    if op == "wasserstein":
        inside += f", order={node.data[0]}, norm={node.data[1]:g}"
    return f"{_CALLS.get(op, op)}({inside})", _ATOM


def _index(part: int | slice) -> str:
    if isinstance(part, int):
        return str(part)
    ends = (part.start, part.stop) if part.step is None else (part.start, part.stop, part.step)
    return ":".join("" if end is None else str(end) for end in ends)
