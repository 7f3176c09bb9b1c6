"""Import `own_registry` into a test module whose tests register strategies."""

import pytest

from napari_deblur import registry


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    """What a test registers is gone after it."""
    registry.plugged_in()
    monkeypatch.setattr(registry, "_strategies", {kind: dict(known) for kind, known in registry._strategies.items()})
