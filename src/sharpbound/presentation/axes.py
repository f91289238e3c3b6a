"""Matplotlib axes, literal labels and picture files. Matplotlib is imported only when it is used."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sharpbound.errors import ModelError, printable, shorten
from sharpbound.files import PathLike, write_atomically

BLUE, ORANGE, DARK, GREY = "#1f6fb2", "#e07b00", "#222831", "#8a9099"
_FIGURE: dict[str, Any] = {"figsize": (7.2, 4.4), "layout": "constrained"}
_METADATA: dict[str, Any] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}  # so that files repeat
# The user's Matplotlib settings hold, but for these. Labels are names and formulas, which TeX would take for commands.
_LITERAL: Any = {"text.usetex": False, "text.parse_math": True}
_ONE_FILE: Any = {"svg.fonttype": "none", "svg.hashsalt": "sharpbound", "svg.image_inline": True}


def new_axes() -> Any:
    """Axes on a figure that pyplot does not know of: it needs no screen, and need not be closed."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_LITERAL):
        return _styled(Figure(**_FIGURE).add_subplot())


@contextmanager
def drawing_on(ax: Any) -> Iterator[Any]:
    """The user's axes, or new ones that a notebook and `pyplot.show` will display. Text set inside stays literal."""
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.text import Text

    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(**_FIGURE)  # outside the context, whose end would undo the start of interactive mode
    elif not isinstance(ax, Axes):
        raise ModelError(f"ax must be Matplotlib axes, not `{shorten(repr(ax), 40)}`")
    with matplotlib.rc_context(_LITERAL):
        ax = _styled(figure.add_subplot()) if ax is None else ax
        before = {text: text.get_text() for text in ax.findobj(Text)}
        yield ax
        _set_literally(text for text in ax.findobj(Text) if text.get_text() != before.get(text))


def _set_literally(texts: Iterable[Any]) -> None:
    for text in texts:
        text.set(usetex=False, parse_math=True)


def _styled(ax: Any) -> Any:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(text: str, width: int = 70) -> str:
    """The user's text on one line, such that Matplotlib neither typesets it nor hides it from a legend."""
    line = printable(shorten(str(text), width)).replace("$", r"\$")
    return f" {line}" if line.startswith("_") else line


def legend_below(ax: Any, columns: int = 3) -> None:
    """A legend under the axes, where it hides nothing."""
    from matplotlib.transforms import offset_copy

    if ax.get_legend_handles_labels()[0]:
        below = offset_copy(ax.transAxes, ax.figure, y=-32, units="points")
        style = {"frameon": False, "fontsize": "small", "ncols": columns}
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, **style)


def check_plot_path(path: PathLike) -> str:
    """The picture format that a file's name asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise ModelError(f"cannot draw into {path}: the name must end in .png, .svg or .pdf")
    return kind


def picture(figure: Any, kind: str) -> bytes:
    """The content of a picture file. In SVG, text stays text, so that the viewer's fonts can show any script."""
    import matplotlib
    from matplotlib.text import Text

    content = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context(_LITERAL | _ONE_FILE):
        _set_literally(figure.findobj(Text))
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=150, metadata=_METADATA[kind])
    return content.getvalue()


def save_figure(figure: Any, path: PathLike) -> None:
    write_atomically(path, picture(figure, check_plot_path(path)))


def save_plot(drawable: Any, path: PathLike) -> None:
    """Write the picture of anything that has `plot(ax)`."""
    check_plot_path(path)
    drawable.plot(ax := new_axes())
    save_figure(ax.figure, path)
