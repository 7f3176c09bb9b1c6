"""One magicgui function for each method, for the menu Layers > Filter > Deblur.

`filters.richardson_lucy` is built when it is first asked for, from that method's entry in the registry.
"""

import functools
import inspect
from concurrent.futures import Future
from typing import Any

from magicgui import magic_factory
from magicgui.widgets import FunctionGui
from napari import Viewer
from napari.layers import Image
from napari.types import LayerDataTuple

from napari_deblur.errors import DeblurError
from napari_deblur.plugin.jobs import Job, Outcome, Task, run_job
from napari_deblur.plugin.layers import recipe_for
from napari_deblur.plugin.psf_memo import PsfMemo
from napari_deblur.plugin.results import result_layer_data
from napari_deblur.plugin.roles import likely_image, likely_psf
from napari_deblur.plugin.saving import ZARR, suggested_path
from napari_deblur.plugin.source import Source
from napari_deblur.plugin.wording import cautions_of, what_was_done
from napari_deblur.registry import Strategy, available, lookup
from napari_deblur.widgets.fields import control_settings, is_set, show_hint
from napari_deblur.widgets.form import SolverForms
from napari_deblur.widgets.layout import LABEL_WIDTH, narrowed, tooltip
from napari_deblur.widgets.status import RunBar


def __getattr__(name: str) -> Any:
    method = name.replace("_", "-")
    if method not in available("method"):
        raise AttributeError(name)
    return filter_factory(lookup("method", method))


@functools.cache
def filter_factory(method: Strategy) -> Any:
    """The `magic_factory` of a function that takes an image layer, a PSF layer and the options of `method`."""
    options = {name: option for name, option in method.options.items() if option.type is not object}

    def restore(image: Any, psf: Any, *, viewer: Any, session: "_Session", **values: Any) -> Future[Any]:
        given = {name: value for name, value in values.items() if is_set(value, options[name])}
        return session.start(getattr(viewer, "__wrapped__", viewer), image, psf, given)

    parameter = inspect.Parameter
    restore.__name__ = method.name.replace("-", "_")
    restore.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [
            *(parameter(name, parameter.POSITIONAL_OR_KEYWORD, annotation=Image) for name in ("image", "psf")),
            parameter("viewer", parameter.KEYWORD_ONLY, annotation=Viewer),
            *(parameter(name, parameter.KEYWORD_ONLY) for name in ("session", *options)),
        ],
        return_annotation=Future[LayerDataTuple],
    )
    controls: dict[str, Any] = {name: control_settings(option) for name, option in options.items()}
    return magic_factory(
        restore,
        call_button="Run",
        tooltips=False,
        widget_init=lambda gui: gui.session.bind(_Session(gui, method), call=False),
        image={"label": "Image", "tooltip": tooltip("The layer to restore.")},
        psf={"label": "PSF", "tooltip": tooltip("The layer that holds the blur. Make PSF builds one.")},
        session={"bind": None},
        **controls,
    )


class _Session:
    """What one such widget has beyond its parameters: progress, Cancel, a status line and the chosen values."""

    def __init__(self, gui: "FunctionGui[..., Any]", method: Strategy) -> None:
        self._gui, self._method = gui, method
        self._pending: Future[Any] | None = None
        assert gui.call_button is not None
        gui.call_button.tooltip = tooltip(method.summary)
        self.solvers = {name: SolverForms(o, gui[name]) for name, o in method.options.items() if o.choice_lookup}
        for forms in self.solvers.values():
            gui.native.layout().addWidget(forms)
        self.bar = RunBar(gui.call_button.native)
        gui.native.layout().addWidget(self.bar)
        gui.native.setStyleSheet(f"QLabel {{min-width: {LABEL_WIDTH}px}}")
        self.bar.runner.failed.connect(lambda _: self._settle(None))
        self.bar.runner.cancelled.connect(lambda: self._settle(None))
        for name in ("image", "psf"):
            narrowed(gui[name].native)
        gui.image.changed.connect(self._pair)
        gui.native_parent_changed.connect(self._choose_layers)
        self._show_chosen({})

    def _choose_layers(self) -> None:
        self._gui.reset_choices()
        if layers := self._gui.image.choices[::-1]:
            self._gui.image.value = likely_image(layers, self._gui.viewer.value.layers.selection.active)
            self._pair()

    def _pair(self) -> None:
        self._gui.psf.reset_choices()
        image = self._gui.image.value
        if image is not None and (psf := likely_psf(image, self._gui.psf.choices[::-1])) is not None:
            self._gui.psf.value = psf

    def start(self, viewer: Any, image: Any, psf: Any, options: dict[str, Any]) -> Future[Any]:
        """The layer data to come, which napari adds. It is None after Cancel or an error."""
        self.bar.runner.cancel()
        future = self._pending = Future()

        def deliver(outcome: Outcome) -> None:
            if image.blending == "additive":  # or it would shine through its result
                image.visible = False
            self._settle(*result_layer_data(job, outcome, viewer.layers))
            saved = "" if store is None else f" Saved to {store}."
            self.bar.report(what_was_done(outcome) + saved, cautions_of(outcome))
            self._show_chosen({k: v for k, v in outcome.parts[0].done.parameters.items() if k not in options})

        with self.bar.status.catching():
            if image is None or psf is None or psf is image:
                raise DeblurError("Choose an image layer and another layer as its PSF. Make PSF builds one.")
            options |= {name: spec for name, forms in self.solvers.items() if (spec := forms.spec())}
            source, checked = Source.of(image), self._method.check(options)
            job = Job([source], [Task(source, recipe_for(source, psf, self._method.name, checked))])
            store = suggested_path(image, ZARR) if source.is_large else None
            self.bar.start(lambda: run_job(job, PsfMemo(), store), deliver)
        if not self.bar.runner.busy:
            self._settle(None)
        return future

    def _settle(self, layer_data: Any) -> None:
        pending, self._pending = self._pending, None
        if pending is not None:
            pending.set_result(layer_data)

    def _show_chosen(self, parameters: dict[str, Any]) -> None:
        for name, option in self._method.options.items():
            if option.type is not object:
                show_hint(self._gui[name], option, "auto", parameters.get(name))
