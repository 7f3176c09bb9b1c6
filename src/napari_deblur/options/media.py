"""Refractive indices by the name of the medium."""

import re

# In green light at room temperature. Media that set are given as cured. Batches differ by about 0.01.
MEDIA = {
    "air": 1.0,
    "water": 1.333,
    "PBS": 1.335,
    "culture medium": 1.337,
    "Fluoromount-G": 1.40,
    "silicone oil": 1.406,
    "SlowFade Gold": 1.42,
    "SlowFade Diamond": 1.42,
    "Vectashield": 1.45,
    "Mowiol": 1.45,
    "Aqua-Poly/Mount": 1.455,
    "Vectashield HardSet": 1.46,
    "ProLong Gold": 1.47,
    "ProLong Diamond": 1.47,
    "glycerol": 1.47,
    "oil": 1.515,
    "TDE": 1.515,
    "ProLong Glass": 1.52,
    "SlowFade Glass": 1.52,
    "DPX": 1.52,
    "BABB": 1.56,
}
_OTHER_NAMES = {
    "dry": "air",
    "h2o": "water",
    "silicone": "silicone oil",
    "glycerin": "glycerol",
    "glycerine": "glycerol",
    "fluoromount": "Fluoromount-G",
}


def _key(name: str) -> str:
    return re.sub(r"immersion|antifade|[\W_]", "", name.lower())


_BY_KEY = {_key(name): MEDIA[_OTHER_NAMES.get(name, name)] for name in (*MEDIA, *_OTHER_NAMES)}


def refractive_index(medium: str) -> float | None:
    """The index of a medium in `MEDIA`, however its name is spaced or capitalised, or of `80% glycerol` in water."""
    key = _key(medium)
    if (percent := re.fullmatch(r"[^\d.,-]*?(100|\d\d?) ?%\D*", medium)) and key.replace(percent[1], "") == "glycerol":
        return round(MEDIA["water"] + int(percent[1]) / 100 * (MEDIA["glycerol"] - MEDIA["water"]), 3)
    return _BY_KEY.get(key)
