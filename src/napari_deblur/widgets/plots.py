"""Line plots in the colours of napari's theme."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from numpy.typing import ArrayLike
from qtpy.QtGui import QShowEvent

from napari_deblur.widgets.layout import Column

_HEIGHT = 170
_LINE_COLOURS = ("#4c9be8", "#e8883a", "#3fa66b")
_LOG_FROM_RATIO = 20


@dataclass(frozen=True)
class Chart:
    """Lines over one x axis. `chosen` is marked on the first."""

    x: ArrayLike
    lines: Mapping[str, ArrayLike]
    x_label: str
    y_label: str
    chosen: float | None = None
    chosen_label: str = "chosen"
    scales: tuple[str, str] | None = None
    """`linear` or `log` for x and y. By default those that suit the values."""

    @classmethod
    def of_curve(cls, curve: Mapping[str, Any]) -> "Chart":
        """The chart of a strategy's `diagnostics["curve"]`."""
        chart = cls(curve["x"], {"": curve["y"]}, curve["x_label"], curve["y_label"], curve.get("chosen"))
        return replace(chart, chosen_label="50% at", scales=("linear", "linear")) if chart.y_label == "MTF" else chart


def _scale(values: ArrayLike) -> str:
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    return "log" if numbers.size and 0 < _LOG_FROM_RATIO * numbers.min() < numbers.max() else "linear"


class Plots(Column):
    """Charts one under the other. matplotlib is loaded and draws only once they are on screen."""

    def __init__(self, viewer: Any, height: int = _HEIGHT) -> None:
        super().__init__()
        self._viewer, self._height = viewer, height
        self.charts: Sequence[Chart] = ()
        self.canvas: Any = None
        viewer.events.theme.connect(self._draw)

    def plot(self, charts: Sequence[Chart]) -> None:
        self.charts = charts
        self._draw()

    def showEvent(self, event: QShowEvent) -> None:
        self._draw()

    def _draw(self, _event: object = None) -> None:
        if not self.isVisible() or not (self.charts or self.canvas):
            return
        if self.canvas is None:
            from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
            from matplotlib.figure import Figure

            self.canvas = FigureCanvasQTAgg(Figure(layout="constrained"))  # type: ignore[no-untyped-call]
            self.canvas.wheelEvent = lambda event: event.ignore()  # the wheel scrolls the dock
            self.add(self.canvas)
        theme, figure = get_theme(self._viewer.theme), self.canvas.figure
        figure.clear()
        figure.set_facecolor(theme.background.as_hex())
        self.canvas.setVisible(bool(self.charts))
        self.canvas.setFixedHeight(self._height * max(len(self.charts), 1))
        for place, chart in enumerate(self.charts, start=1):
            _draw_chart(figure.add_subplot(len(self.charts), 1, place), chart, theme.text.as_hex())
        self.canvas.draw_idle()


def _draw_chart(axes: Any, chart: Chart, ink: str) -> None:
    x = np.asarray(chart.x, dtype=float)
    order = np.argsort(x)
    lines = [np.asarray(y, dtype=float)[order] for y in chart.lines.values()]
    for name, y, colour in zip(chart.lines, lines, _LINE_COLOURS, strict=False):
        axes.plot(x[order], y, color=colour, linewidth=1.4, label=name)
    if chart.chosen is not None and x.size:
        height = np.interp(chart.chosen, x[order], lines[0])
        axes.plot(chart.chosen, height, "o", color=_LINE_COLOURS[1], label=f"{chart.chosen_label} {chart.chosen:.3g}")
    evenly_spaced = x.size > 2 and np.allclose(np.diff(x), x[1] - x[0])
    x_scale, y_scale = chart.scales or ("linear" if evenly_spaced else _scale(x), _scale(lines))
    axes.set(xscale=x_scale, yscale=y_scale, facecolor="none")
    axes.set_xlabel(chart.x_label, color=ink, fontsize=8, parse_math=False)
    axes.set_ylabel(chart.y_label, color=ink, fontsize=8, parse_math=False)
    axes.tick_params(which="both", colors=ink, labelsize=7)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_color(ink)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=8, labelcolor=ink)
