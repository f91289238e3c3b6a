"""A claim in words, with all that it depends on and nothing cut; and whether two models are the same."""

from collections.abc import Mapping, Sequence

from sharpbound.checker.polynomials import Rejected
from sharpbound.errors import shorten
from sharpbound.model.specification import SECTIONS, Model
from sharpbound.model.symbols import Variable

_SHOWN = 60  # characters of each of two parts that differ
_LEAD = 20  # of them, before the first difference


def statement(model: Model, bound: str | None, decisions: Mapping[str, Sequence[str]]) -> str:
    """`bound` and `decisions` are spelled as in the certificate."""
    given, support = _conditions(model, "given"), _conditions(model, "support")
    fits = f"distribution of {_ranges(model.randoms)}" + (f" with {given}" if given else "")
    if support:
        hidden = f" for some {_ranges(model.auxiliaries)}" if model.auxiliaries else ""
        fits += f"{' and' if given else ''} whose every outcome has {support}{hidden}"
    values = [f"{name} = {numbers.text()}" for name, numbers in model.values.items()]
    end = f" Here {', '.join(values)}." if values else ""
    if model.auxiliaries and not support:
        end += f" No condition uses the auxiliary {_ranges(model.auxiliaries)}."
    if bound is None:
        return f"There is no {fits}, among those under which the model's expectations are finite.{end}"
    lead = f"{_choice(model, decisions)} With it, for" if model.decisions else "For"
    claim = f"the value of {model.objective_text} is at {'most' if model.upward else 'least'} {bound}"
    return f"{lead} every {fits}, {claim}, provided that the model's expectations are finite.{end}"


def _choice(model: Model, decisions: Mapping[str, Sequence[str]]) -> str:
    chosen = []
    for decision in model.decisions:
        entries = ", ".join(decisions.get(decision.name, ())) or "?"
        chosen.append(f"{decision.name} = {f'[{entries}]' if decision.shape else entries}")
    rules = "; ".join(filter(None, [_ranges(model.decisions), _conditions(model, "subject_to")]))
    return f"The decision {', '.join(chosen)} is allowed: it has {rules}."


def _conditions(model: Model, section: str) -> str:
    return "; ".join(model.text(section, k) for k in range(len(getattr(model, section))))


def _ranges(variables: Sequence[Variable]) -> str:
    return ", ".join(f"{variable.name} in {_range(variable)}" for variable in variables)


def _range(variable: Variable) -> str:
    size = f" ({variable.shape[0]} {'entries' if variable.shape[0] > 1 else 'entry'})" if variable.shape else ""
    return f"[{variable.lower!r}, {variable.upper!r}]{size}"


def check_same(model: Model, expected: Model) -> None:
    ours, theirs = _outline(model), _outline(expected)
    for place in ours | theirs:
        if (found := ours.get(place, "absent")) != (wanted := theirs.get(place, "absent")):
            same = next((k for k, (a, b) in enumerate(zip(found, wanted)) if a != b), min(len(found), len(wanted)))
            start = same - _LEAD if same > _SHOWN - _LEAD else 0
            found, wanted = ("..." * bool(start) + shorten(text[start:], _SHOWN) for text in (found, wanted))
            raise Rejected(f"the certificate is for another model: its {place} is {found}, and not {wanted}")


def _outline(model: Model) -> dict[str, str]:
    """Every part of a model, spelled in one way."""
    outline = {"objective": f"{model.sense} {model.objective!r}"}
    for section in SECTIONS:
        outline |= {f"{section}[{k}]": repr(node) for k, node in enumerate(getattr(model, section))}
    for name, symbol in model.symbols.items():
        outline[f"{symbol.section}.{name}"] = _range(symbol) if isinstance(symbol, Variable) else symbol.data.text()
    return outline
