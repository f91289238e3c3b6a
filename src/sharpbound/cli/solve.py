"""`sharpbound solve`"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from sharpbound import progress
from sharpbound.cli import common
from sharpbound.cli.outputs import check_model_outputs, each_on_its_own
from sharpbound.cli.parallel import stage_line
from sharpbound.errors import ModelError, located, printable
from sharpbound.loading import load
from sharpbound.model.result import FORMAT, Result
from sharpbound.model.specification import Model
from sharpbound.presentation.text import summary


def _file(purpose: str) -> Any:
    return typer.Option(metavar="FILE", help=purpose)


def solve(
    model: common.ModelFile,
    as_json: common.Json = False,
    settings: common.Settings = None,
    both: Annotated[bool, typer.Option("--both", help="Find the least and the greatest value.")] = False,
    method: common.Method = "auto",
    solver: common.Solver = "clarabel",
    tol: common.Tolerance = common.TOLERANCE,
    time_limit: common.TimeLimit = None,
    max_order: common.MaxOrder = None,
    save: Annotated[Path | None, _file("Save the result, with its model, as JSON.")] = None,
    plot: Annotated[Path | None, _file("Draw the worst distribution, as PNG, SVG or PDF.")] = None,
    band: Annotated[Path | None, _file("Draw the band that holds every distribution function that fits.")] = None,
    band_of: Annotated[str | None, typer.Option(metavar="EXPRESSION", help="What the band is of.")] = None,
    report: Annotated[Path | None, _file("Write one self-contained HTML page.")] = None,
    certificate: Annotated[Path | None, _file("Prove the safe end in exact arithmetic, and save the proof.")] = None,
) -> None:
    """Find the worst case of a model, the distribution that causes it, and the best decision."""
    problem = load(model)
    outputs = {"--save": save, "--plot": plot, "--band": band, "--report": report, "--certificate": certificate}
    check_model_outputs(model, outputs)
    _check_pictures(problem._model, plot, band, band_of)
    options: dict[str, Any] = {"method": method, "solver": solver, "tol": tol, "time_limit": time_limit}
    options |= {"max_order": max_order, "parameters": common.overrides(settings)}
    with stage_line() as listener, progress.reported_to(listener):
        results = problem.range(**options) if both else (problem.solve(**options),)
    result = results[-1] if problem._model.upward else results[0]  # the one that the model asks for
    if not as_json:
        print("\n\n".join(map(summary, results)))
    elif both:
        print(json.dumps({"format": FORMAT, "least": results[0].to_dict(), "greatest": results[-1].to_dict()}))
    else:
        print(result.to_json())
    figure = None
    with each_on_its_own() as attempt:
        for path, write in ((save, Result.save), (certificate, _certify), (plot, _plot)):
            if path is not None:
                with attempt():
                    write(result, path)
        if band is not None:
            with attempt():
                figure = _band(problem._model, band_of, band, options)
        if report is not None:
            with attempt():
                solved = problem._model.with_parameters(options["parameters"])
                _report(solved, results, f"Worst case: {model.name}", figure, report)
    raise common.exit_status(*results)


def _not_written(path: Path, reason: str) -> None:
    print(printable(f"{path} was not written: {reason}"), file=sys.stderr)


def _check_pictures(model: Model, plot: Path | None, band: Path | None, band_of: str | None) -> None:
    for path in filter(None, (plot, band)):
        from sharpbound.presentation.axes import check_plot_path

        check_plot_path(path)
    if band is not None:
        from sharpbound.presentation.band import band_quantity

        with located("--band-of"):
            band_quantity(model, band_of)
    elif band_of is not None:
        raise ModelError("--band-of needs --band FILE")


def _certify(result: Result, path: Path) -> None:
    from sharpbound.proving.certificate import NotProved

    try:
        result.certify().save(path)
    except NotProved as error:
        _not_written(path, f"the bound was not proved: {error}")


def _plot(result: Result, path: Path) -> None:
    from sharpbound.presentation.axes import save_plot

    if result.distribution is None:
        _not_written(path, "there is no distribution to draw")
    else:
        save_plot(result, path)


def _band(model: Model, of: str | None, path: Path, options: dict[str, Any]) -> Any:
    """The figure, if there is one. A model can have a bound and yet no band, so a refusal changes no exit status."""
    from sharpbound.presentation.axes import new_axes, save_figure
    from sharpbound.presentation.band import plot_band

    try:
        figure = plot_band(model, of, new_axes(), **{key: options[key] for key in options if key != "tol"}).figure
    except ModelError as error:
        _not_written(path, str(error))
        return None
    save_figure(figure, path)
    return figure


def _report(solved: Model, results: Sequence[Result], title: str, band: Any, path: Path) -> None:
    from sharpbound.presentation.report import Section, answer_sections, model_section, write_report

    suffixes = (": the least value", ": the greatest value") if len(results) > 1 else ("",)
    sections = [section for pair in zip(results, suffixes) for section in answer_sections(*pair)]
    if band is not None:
        words = "The distribution function of every distribution that fits the facts stays within this band."
        sections.append(Section("Every distribution that fits", [words], figures=[band]))
    write_report(path, title, [*sections, model_section(solved)])
