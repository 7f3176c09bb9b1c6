"""Named microscopes, kept in one JSON file in the user's configuration folder."""

import json
from pathlib import Path

import platformdirs
import pydantic

from napari_deblur.errors import DeblurError
from napari_deblur.io.atomic import replacing


class Preset(pydantic.BaseModel):
    """A PSF model with values as they are typed: those of all channels, and each channel's own by its label."""

    model: str
    values: dict[str, str] = {}
    channels: dict[str, dict[str, str]] = {}


_FILE = pydantic.TypeAdapter(dict[str, Preset])


def presets_path() -> Path:
    return platformdirs.user_config_path("napari-deblur", appauthor=False) / "microscopes.json"


def load_presets() -> dict[str, Preset]:
    path = presets_path()
    try:
        return _FILE.validate_json(path.read_bytes()) if path.exists() else {}
    except (OSError, pydantic.ValidationError) as error:
        raise DeblurError(f"The saved microscopes cannot be read from {path}. Mend or delete that file.") from error


def store_preset(name: str, preset: Preset | None) -> None:
    """Add or replace the microscope `name`, or with None forget it. A damaged file is refused, and not replaced."""
    if not (name := name.strip()):
        raise DeblurError("Give the microscope a name.")
    kept = {key: each for key, each in (load_presets() | {name: preset}).items() if each is not None}
    presets_path().parent.mkdir(parents=True, exist_ok=True)
    with replacing(presets_path(), overwrite=True) as temporary:
        temporary.write_text(json.dumps(_FILE.dump_python(kept), indent=2, ensure_ascii=False), encoding="utf-8")
