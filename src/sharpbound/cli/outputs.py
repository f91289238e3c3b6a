"""The files that a command writes: checked before it does any work, and written each on its own."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from sharpbound.errors import ModelError, located
from sharpbound.files import check_writable, is_same_file, is_stream, read_text
from sharpbound.model.modelfile import parse_toml

Outputs = Mapping[str, Path | None]  # by the option that names each
_PRINTED = {"/dev/stdout": "standard output", "/dev/stderr": "standard error"}


def check_outputs(source: Path, outputs: Outputs) -> None:
    """Refuse an output that cannot be written, or that would replace the input or another output.

    A `source` of "-" stands for standard input.
    """
    _check({"/dev/stdin" if str(source) == "-" else source: "the input"}, outputs)


def check_model_outputs(model: Path, outputs: Outputs) -> None:
    """As `check_outputs`, for a model file that has loaded. The tables that its parameters name are inputs too."""
    inputs: dict[Path | str, str] = {model: "the input"}
    if any(outputs.values()) and os.path.isfile(model):  # a pipe cannot be read again
        for name, entry in parse_toml(read_text(model)).get("parameters", {}).items():
            if isinstance(entry, dict):
                inputs[model.parent / entry["table"].replace("\\", "/")] = f"the input of the parameter {name}"
    _check(inputs, outputs)


def _check(inputs: Mapping[Path | str, str], outputs: Outputs) -> None:
    """A stream is only added to, so it may be shared with other streams, but not with an input file."""
    whole = {path: role for path, role in inputs.items() if os.path.isfile(path)}
    added: dict[Path | str, str] = {path: f"the file that {name} goes to" for path, name in _PRINTED.items()}
    for flag, path in outputs.items():
        if path is None:
            continue
        with located(flag):
            stream = is_stream(path)
            for other, role in (whole if stream else whole | added).items():
                if is_same_file(path, other):
                    raise ModelError(f"{path} would {'alter' if stream else 'replace'} {role}; choose another name")
            check_writable(path)
        (added if stream else whole)[path] = f"the file of {flag}"


@contextmanager
def each_on_its_own() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Gives a context for each output. One that fails costs no other, and all failures are raised at the end."""
    failures: list[str] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            failures.append(str(error))

    yield attempt
    if failures:
        raise ModelError("\n".join(failures))
