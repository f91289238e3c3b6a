"""`sharpbound export`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sharpbound.cli import common
from sharpbound.cli.outputs import check_model_outputs
from sharpbound.errors import shorten
from sharpbound.files import write_atomically
from sharpbound.loading import load
from sharpbound.task.options import Options
from sharpbound.version import __version__


def export(
    model: common.ModelFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    settings: common.Settings = None,
    method: common.Method = "auto",
    max_order: Annotated[int | None, typer.Option(metavar="N", help="The order of the moment hierarchy.")] = None,
) -> None:
    """Write a model's conic program in SDPA sparse format.

    Comments at the top of the file say how its optimal value gives the model's.
    """
    from sharpbound.conic.sdpa import sdpa_text
    from sharpbound.programs.decisions import choice_program
    from sharpbound.solving.whole_program import whole_program

    asked = load(model)._model.with_parameters(common.overrides(settings))
    check_model_outputs(model, {"--out": out})
    prepared, plan = whole_program(asked, Options(method, max_order=max_order))
    objective = shorten(asked.objective_text).encode("unicode_escape").decode()[:100]
    comments = [f"sharpbound {__version__}, method {plan.method}: {asked.sense} {objective}"]
    if not plan.exact:
        side = "an upper" if asked.upward else "a lower"
        comments.append(f"This is order {plan.order} of the moment hierarchy: {side} bound that may not be sharp.")
        print(f"note: {comments[-1]} --max-order sets the order.", file=sys.stderr)
    omitted = choice_program(prepared.task)[2] if prepared.task.choices else 0.0
    offset, factor = prepared.sign * (prepared.scaled.offset - prepared.size * omitted), prepared.sign * prepared.size
    text = sdpa_text(plan.formulate().program, offset, factor, comments)
    if out is None:
        sys.stdout.write(text)
    else:
        write_atomically(out, text)
