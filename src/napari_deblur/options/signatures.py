"""A strategy's options, read from its signature and docstring."""

import inspect
import types
import typing
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

import docstring_parser

from napari_deblur.options.option import Choices, Option, Range, Unit


def read_options(function: Callable[..., Any], names: Iterable[str]) -> dict[str, Option]:
    """Describe the parameters `names` of `function`."""
    signature = inspect.signature(function)
    docstring = docstring_parser.parse(inspect.getdoc(function) or "", docstring_parser.DocstringStyle.NUMPYDOC)
    descriptions = {
        name.strip(): " ".join((entry.description or "").split())
        for entry in docstring.params
        for name in entry.arg_name.split(",")
    }
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    return {name: _describe(signature.parameters[name], scope, descriptions.get(name, "")) for name in names}


def _describe(parameter: inspect.Parameter, scope: dict[str, Any], description: str) -> Option:
    hint = parameter.annotation
    if hint is inspect.Parameter.empty:
        hint = Any if parameter.default is None else type(parameter.default)
    # Resolved one by one: the hints of the array arguments may name types imported only for checking.
    holder = types.SimpleNamespace(__annotations__={"hint": hint})
    fields: dict[str, Any] = {"automatic": parameter.default is None, "scalar": False}
    found = set(_leaf_types(typing.get_type_hints(holder, scope, include_extras=True)["hint"], fields))
    kind = float if found == {int, float} else found.pop() if len(found) == 1 else object
    kind = kind if kind in (bool, int, float, str) else object
    return Option(parameter.name, kind, parameter.default, description, **fields)


def _leaf_types(hint: Any, fields: dict[str, Any], *, in_tuple: bool = False) -> list[Any]:
    """The plain types under `hint`. What its wrappers say is noted in `fields`."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Annotated:
        for marker in arguments[1:]:
            fields.update(_marker_fields(marker))
        return _leaf_types(arguments[0], fields, in_tuple=in_tuple)
    if origin in (typing.Union, types.UnionType, tuple):
        in_tuple = in_tuple or origin is tuple
        fields["sequence"] = fields.get("sequence", False) or in_tuple
        members = [member for member in arguments if member is not Ellipsis]
        return [leaf for member in members for leaf in _leaf_types(member, fields, in_tuple=in_tuple)]
    if hint is type(None):
        fields["automatic"] = True
        return []
    fields["scalar"] = fields["scalar"] or not in_tuple
    if origin is Literal:
        fields["choice_source"] = lambda: arguments
        return [type(choice) for choice in arguments]
    return [hint]


def _marker_fields(marker: Any) -> dict[str, Any]:
    match marker:
        case Range():
            return {"range": marker}
        case Unit(symbol):
            return {"unit": symbol}
        case Choices(names, lookup):
            return {"choice_source": names, "choice_lookup": lookup}
        case dict() if "min" in marker or "max" in marker:  # magicgui's way of giving limits
            return {"range": Range(marker.get("min"), marker.get("max"))}
    return {}
