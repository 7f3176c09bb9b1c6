"""The commands, and the one place where a failure becomes a line and an exit status."""

import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Annotated

import typer

from napari_deblur.cli import terminal
from napari_deblur.cli.demo import demo
from napari_deblur.cli.methods import methods
from napari_deblur.cli.psf import estimate, psf
from napari_deblur.cli.restore import restore
from napari_deblur.cli.strategy_flags import with_strategy_flags
from napari_deblur.workflows.batch import failure_in_words

_FAILED, _MISUSED = 1, 2


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with terminal.showing_warnings():
            app = _app()
        with terminal.showing_warnings():
            return int(app(words or ["--help"], prog_name="napari-deblur", standalone_mode=False) or 0)
    except typer.TyperException as error:
        terminal.error(error.format_message())
        return _MISUSED
    except Exception as error:
        terminal.error(failure_in_words(error))
        return _FAILED


def _app() -> typer.Typer:
    """Built for each run, since the flags come from the registry."""
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    app.command()(with_strategy_flags(restore, "method"))
    app.command()(methods)
    app.command()(psf)
    app.command()(with_strategy_flags(estimate, "estimator"))
    app.command()(demo)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"napari-deblur {metadata.version('napari-deblur')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Restore blurred microscopy and X-ray images."""
