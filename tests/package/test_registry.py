from typing import Annotated, Literal

import numba
import numpy as np
import pytest
from registries import own_registry  # noqa: F401

import napari_deblur as nd
from napari_deblur import progress, registry

KINDS = ["method", "estimator", "psf", "pinv", "gcd"]
IMAGE = np.arange(12.0).reshape(3, 4)


def test_the_signature_describes_and_checks_the_options():
    @nd.register("method", "scaled")
    def scaled(
        image,
        psf,
        *,
        factor: Annotated[float, nd.Range(0, 5), nd.Unit("×")] = 2.0,
        sign: Literal["plus", "minus"] = "plus",
        count: int | None = None,
    ):
        """Multiply.

        Parameters
        ----------
        factor
            By how much.
        """
        return image * factor * (1 if sign == "plus" else -1)

    options = registry.lookup("method", "scaled").options
    assert (options["factor"].unit, options["factor"].description) == ("×", "By how much.")
    assert options["count"].automatic
    result = nd.restore(IMAGE, [[1]], "scaled", factor="3", sign="minus")
    np.testing.assert_array_equal(result.image, -3 * IMAGE)
    assert result.parameters == {"factor": 3.0, "sign": "minus", "count": None}
    for bad, cause in ({"factor": 6}, "at most 5"), ({"sign": "mnus"}, "'minus'"), ({"count": 1.5}, "whole number"):
        with pytest.raises(nd.DeblurError, match=cause):
            nd.restore(IMAGE, [[1]], "scaled", **bad)


@pytest.mark.parametrize(("returned", "cause"), [(IMAGE.T, "returned shape"), (IMAGE * np.nan, "NaN")])
def test_a_wrong_picture_from_a_plug_in_is_not_passed_on(returned, cause):
    nd.register("method", "faulty")(lambda image, psf: returned)
    with pytest.raises(nd.DeblurError, match=cause):
        nd.restore(IMAGE, [[1]], "faulty")


def test_built_in_names_and_unknown_kinds_are_refused():
    with pytest.raises(nd.DeblurError, match="built in"):
        nd.register("method", "wiener")(lambda image, psf: image)
    with pytest.raises(nd.DeblurError, match="Did you mean 'method'"):
        nd.available("methods")


def test_a_broken_plug_in_warns_and_breaks_nothing(tmp_path, monkeypatch):
    info = tmp_path / "broken-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: broken\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[napari_deblur.strategies]\nbroken = no_such_module\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(registry, "_entry_points_loaded", False)
    with pytest.warns(nd.DeblurWarning, match="'broken' was skipped"):
        assert "wiener" in nd.available("method")


@pytest.mark.parametrize("kind", KINDS)
def test_every_option_is_explained(kind):
    for name in nd.available(kind):
        strategy = registry.lookup(kind, name)
        assert strategy.summary
        assert [option.name for option in strategy.options.values() if not option.description] == []


@pytest.mark.parametrize("method", ["auto", "richardson-lucy", "total-variation"])
def test_progress_rises_to_one_and_can_cancel(method):
    image, seen = np.random.default_rng(0).random((2, 40, 40)), []
    with progress.listening(seen.append):
        nd.restore(image, "gaussian", method, axes="TYX")
    assert seen == sorted(seen)
    assert seen[-1] == 1
    assert len(set(seen)) > 10

    def cancel(fraction):
        if fraction > 0.1:
            raise progress.Cancelled

    with progress.listening(cancel), pytest.raises(progress.Cancelled):
        nd.restore(image, "gaussian", method, axes="TYX")


def test_compiling_a_loop_is_announced():
    def doubled(value):
        return 2 * value

    doubled.__module__, activities = "napari_deblur.example", []
    with progress.listening(lambda _: activities.append(progress.activity())):
        assert numba.njit(doubled)(2) == 4
        progress.report(1)
    assert "first run" in activities[0]
    assert activities[-1] == ""
