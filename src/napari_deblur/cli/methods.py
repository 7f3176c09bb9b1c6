"""`napari-deblur methods`."""

from typing import Annotated

import typer
from rich.padding import Padding
from rich.table import Table

from napari_deblur.cli import terminal
from napari_deblur.cli.strategy_flags import flag_of
from napari_deblur.errors import unknown_name
from napari_deblur.options import Option
from napari_deblur.registry import Strategy, available, lookup

_HEADINGS = {
    "method": "Methods (restore --method NAME)",
    "psf": "PSF models (restore --psf NAME:option=value,...)",
    "estimator": "PSF estimators (estimate --method NAME)",
    "pinv": "Pseudoinverse solvers (--solver NAME:option=value,...)",
    "gcd": "GCD solvers (--solver NAME:option=value,...)",
}


def methods(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Show the options of this one.")] = None,
) -> None:
    """List the methods, PSF models, estimators and solvers, or show the options of one."""
    if name is None:
        for kind, heading in _HEADINGS.items():
            _show(heading, {each: lookup(kind, each).summary for each in available(kind)})
        terminal.say("For the options of one: napari-deblur methods NAME")
        return
    strategies = [lookup(kind, name) for kind in _HEADINGS if name in available(kind)]
    if not strategies:
        raise unknown_name("name", name, dict.fromkeys(each for kind in _HEADINGS for each in available(kind)))
    for strategy in strategies:
        _show_options(strategy)


def _show_options(strategy: Strategy) -> None:
    whole = " It cannot be tiled." if strategy.kind == "method" and not strategy.tileable else ""
    spelt = flag_of if strategy.kind in ("method", "estimator") else str
    rows = {spelt(name): f"{option.description} [{_limits(option)}]" for name, option in strategy.options.items()}
    _show(f"{strategy.name} ({strategy.kind}): {strategy.summary}{whole}", rows)


def _limits(option: Option) -> str:
    low, high = option.range.minimum, option.range.maximum
    default = "automatic" if option.default is None else option.default
    parts = [
        option.unit,
        ", ".join(map(str, option.choices)),
        "NAME:option=value sets its own options" if option.choice_lookup else "",
        f"or a medium: {', '.join(option.named_values)}" if option.named_values else "",
        "" if low is None else f"at least {low:g}",
        "" if high is None else f"at most {high:g}",
        "required" if option.required else f"default: {default}",
    ]
    return "; ".join(filter(None, parts))


def _show(heading: str, rows: dict[str, str]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", no_wrap=True)
    table.add_column()
    for row in rows.items():
        table.add_row(*row)
    terminal.output.print(heading, style="bold")
    terminal.output.print(Padding(table, (0, 0, 1, 2), expand=False))
