"""A flag for each option in the registry, so that a plugged-in strategy needs no code here."""

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import typer

from napari_deblur.options import Option, parse_spec
from napari_deblur.registry import available, lookup


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_strategy_flags(command: Callable[..., None], kind: str) -> Callable[..., None]:
    """`command` with flags for the options of every strategy of `kind` in place of its `options` argument."""
    own = {name: each for name, each in inspect.signature(command).parameters.items() if name != "options"}
    users: dict[str, dict[str, Option]] = defaultdict(dict)
    for strategy in available(kind):
        for name, option in lookup(kind, strategy).options.items():
            # An option named like one of the command's own is still reached by `--method NAME:option=value`.
            if name not in own and name != "help":
                users[name][strategy] = option
    flags = [_flag(name, users[name], kind) for name in sorted(users)]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        options = {name: value for name in users if (value := values.pop(name)) is not None}
        command(**values, options=options)

    signature = inspect.Signature([*own.values(), *flags])
    run.__dict__["__signature__"] = signature
    run.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    return run


def _flag(name: str, users: Mapping[str, Option], kind: str) -> inspect.Parameter:
    """Values stay text, which the strategy's own option then reads and checks."""
    first = next(iter(users.values()))
    described = first.description if len({option.description for option in users.values()}) == 1 else ""
    described = described or first.description.partition(". ")[0].rstrip(".") + "."
    settings: dict[str, Any] = {
        "help": f"{described.lstrip('.')} For {', '.join(users)}.",
        "rich_help_panel": f"Options of the {kind}s (details: napari-deblur methods NAME)",
        "show_default": False,
        "hidden": all(option.type is object for option in users.values()),  # not for typing
    }
    hint: Any
    if all(option.type is bool for option in users.values()):
        hint = Annotated[bool | None, typer.Option(f"{flag_of(name)}/{flag_of('no_' + name)}", **settings)]
    else:
        hint = Annotated[str | None, typer.Option(flag_of(name), metavar="VALUE", **settings)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)


def chosen_strategy(text: str, options: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and the options, from text such as `wiener:strength=2` and from the flags."""
    name, written = parse_spec(text)
    return name, {**written, **options}
