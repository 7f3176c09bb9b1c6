"""The JSON of a recipe: its entries and its versions."""

import json
from pathlib import Path
from typing import Any, Literal

import pydantic

from napari_deblur.errors import DeblurError, unknown_name
from napari_deblur.io.text import decoded

FORMAT = "napari-deblur recipe"
VERSION = 2
"""The newest that is read. A recipe is written as version 1, which older releases read, unless it needs more."""
_MOST_FILE_BYTES = 1 << 28


class Document(pydantic.BaseModel, extra="forbid"):
    """Every entry of every version."""

    format: Literal["napari-deblur recipe"]
    version: Literal[1, 2]
    package_version: str = ""
    method: str = "auto"
    parameters: dict[str, Any] = {}
    psf: str | dict[str, Any] | list[str | dict[str, Any]]
    psf_background: float | None = None
    optics: list[dict[str, Any]] = []
    spacing: dict[Literal["Z", "Y", "X"], pydantic.PositiveFloat] = {}
    axes: str | None = None
    flat: dict[str, Any] | None = None
    dark: dict[str, Any] | None = None
    tile_shape: list[pydantic.PositiveInt] | None = None
    memory: pydantic.PositiveInt | None = None
    mask: dict[str, Any] | None = None
    keep_masked: bool = False
    file_frames: bool = True
    report: dict[str, Any] = {}


def versioned(content: dict[str, Any]) -> dict[str, Any]:
    """`content` with the lowest version that has all its entries."""
    psfs = content["psf"] if isinstance(content.get("psf"), list) else [content.get("psf")]
    is_new = any(isinstance(each, dict) and each.keys() & {"psfs", "model"} for each in psfs)
    return content | {"version": 2 if is_new or content.keys() & {"mask", "file_frames"} else 1}


def validated(content: Any) -> Document:
    if isinstance(content, dict) and isinstance(content.get("channels"), list):
        raise DeblurError(
            "It holds one recipe for each layer, as they were restored apart. "
            "Open it in napari and save one layer alone to use its recipe."
        )
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise DeblurError(f'It is not a recipe, which has "format": "{FORMAT}".')
    if isinstance(version := content.get("version"), int | float) and version > VERSION:
        raise DeblurError(
            f"It is a recipe of version {version}, from a newer napari-deblur; this one reads up to version "
            f"{VERSION}. In your clone of napari-deblur, run: git pull && pip install ."
        )
    try:
        return Document.model_validate(content)
    except pydantic.ValidationError as error:
        fault = error.errors()[0]
        if fault["type"] == "extra_forbidden":
            raise unknown_name("entry", fault["loc"][0], Document.model_fields) from error
        raise DeblurError(f"Its entry {fault['loc'][0]!r} is wrong: {fault['msg']}.") from error


def content_of(path: Path) -> Any:
    try:
        if path.stat().st_size > _MOST_FILE_BYTES:
            raise DeblurError("It is far too large.")
        return json.loads(decoded(path.read_bytes()))
    except OSError as error:
        raise DeblurError(f"{error.strerror}.") from error
    except json.JSONDecodeError as error:
        raise DeblurError(f"It is not valid JSON at line {error.lineno}: {error.msg}.") from error
    except RecursionError as error:
        raise DeblurError("It is not a JSON text.") from error
