import numpy as np
import pytest
from registries import own_registry  # noqa: F401

import napari_deblur as nd
from napari_deblur.options import Option, Range, parse_spec, write_spec
from napari_deblur.registry import lookup

WIDEFIELD = lookup("psf", "widefield").options
SIGMA = lookup("psf", "gaussian").options["sigma"]
OPTIONS = {
    **WIDEFIELD,
    **lookup("psf", "motion").options,
    "sigma": SIGMA,
    "pinhole": lookup("psf", "confocal").options["pinhole"],
    "rank": lookup("method", "truncated-eigen").options["rank"],
    "steps": Option("steps", float, None, sequence=True, range=Range(1e-9), unit="µm"),
}


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("pixel_size", "0,13", 0.13),
        ("pixel_size", "0,130", 0.13),
        ("pixel_size", "130 nm", 0.13),
        ("pixel_size", "0,13 microns", 0.13),
        ("pixel_size", "1,3e-4mm", 0.13),
        ("wavelength", "520nm", 520),
        ("wavelength", " 520\N{NO-BREAK SPACE}NM ", 520),
        ("wavelength", "0.52um", 520),
        ("wavelength", "0,52 \N{MICRO SIGN}m", 520),
        ("wavelength", "1,040.5", 1040.5),
        ("immersion_index", "1,515", 1.515),
        ("immersion_index", "Oil immersion", 1.515),
        ("immersion_index", "silicone-oil", 1.406),
        ("sample_index", "prolong  GOLD", 1.47),
        ("sample_index", "75% glycerol", 1.436),
        ("pinhole", "1,2 AU", 1.2),
        ("angle", "\N{MINUS SIGN}30°", -30),
        ("angle", f"{np.pi} rad", 180),
        ("width", "31 pixels", 31),
        ("sigma", "1.5 px", 1.5),
        ("sigma", "1,05", 1.05),
        ("sigma", "1,5; 2", (1.5, 2)),
        ("sigma", "1,5 2,5 px", (1.5, 2.5)),
        ("sigma", "1px x 2px", (1, 2)),
        *[("sigma", text, (1, 5)) for text in ("1/5", "1 5", "1, 5", "(1,5)", "[1,5]", "1,5.0", "1x5", "1 , 5")],
        ("sigma", "2,1,1", (2, 1, 1)),
        ("sigma", "1,5, 2,5", (1.5, 2.5)),
        ("steps", "0,3,0,13,0,13", (0.3, 0.13, 0.13)),
        ("profile", "1,3", (1, 3)),
        ("rank", "10,20", (10, 20)),
        ("steps", "0,13", 0.13),
        ("steps", "300 x 130 x 130 nm", (0.3, 0.13, 0.13)),
        ("steps", "0.3um,130nm", (0.3, 0.13)),
    ],
)
def test_typed_text_is_understood(name, text, value):
    assert OPTIONS[name].check(text, strict=True) == value


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("wavelength", "1,040", "decimals or thousands"),
        ("sigma", "1,5", "Write 1.5 or 1/5"),
        ("sigma", "1,5,2,5", "Write 1.5/2.5 or 1/5/2/5"),
        ("sigma", "2,1, 1", "Write 2.1/1 or 2/1/1"),
        ("sigma", "2 um", "is in px"),
        ("na", "1.4 nm", "plain number"),
        ("na", "oil", "finite number"),
        ("na", "1,4,5", "finite number"),
        ("na", "1e999", "finite number"),
        ("na", "1__4", "finite number"),
        ("immersion_index", "oyl", "Did you mean 'oil'"),
        ("sample_index", "150% glycerol", "Unknown medium"),
        ("width", "3,5", "whole number"),
    ],
)
def test_unclear_text_is_named_as_the_cause(name, text, cause):
    with pytest.raises(nd.DeblurError, match=cause):
        OPTIONS[name].check(text, strict=True)


def test_a_comma_between_two_sigmas_keeps_its_meaning_with_a_warning():
    with pytest.warns(nd.DeblurWarning, match="comma.*read as 2 values"):
        assert nd.make_psf("gaussian:sigma=1,5").parameters["sigma"] == (1, 5)


def test_a_model_takes_typed_values():
    typed = nd.make_psf("widefield:na=1,2,wavelength=0,52 um,immersion_index=water,pixel_size=90nm,width=9")
    plain = nd.make_psf("widefield", na=1.2, wavelength=520, immersion_index=1.333, pixel_size=0.09, width=9)
    np.testing.assert_array_equal(typed.array, plain.array)


def test_written_values_are_read_back_exactly():
    rng = np.random.default_rng(0)
    for count in rng.integers(2, 5, 100):
        values = tuple(round(float(value), int(rng.integers(0, 17))) for value in 10 ** rng.uniform(-7, 2, count))
        assert SIGMA.check(parse_spec(write_spec("gaussian", {"sigma": values}))[1]["sigma"], strict=True) == values


def test_a_solver_with_several_options_fits_inside_another_text():
    text = write_spec("blind", {"solver": write_spec("mine", {"a": 1, "b": (2.5, 3)}), "max_size": 9})
    options = parse_spec(text)[1]
    assert options["max_size"] == "9"
    assert parse_spec(options["solver"]) == ("mine", {"a": "1", "b": "2.5/3"})


def test_a_plugged_in_solver_gets_its_own_options():
    @nd.register("pinv", "scaled")
    def scaled(h, m, *, gain: float = 1.0):
        return gain * nd.linalg.toeplitz_pinv(h, m, "svd")

    image, option = np.random.default_rng(0).random((4, 20)), lookup("method", "pseudoinverse").options["solver"]
    plain, doubled = (
        nd.restore(image, [[1, 2, 1]], "pseudoinverse", regularization=0, solver=solver)
        for solver in ("scaled", "scaled: gain = 2,0")
    )
    np.testing.assert_allclose(doubled.image, 2 * plain.image, rtol=1e-6)
    assert doubled.parameters["solver"] == "scaled:gain=2"
    assert list(option.options_of("scaled")) == ["gain"]
    with pytest.raises(nd.DeblurError, match="Did you mean 'gain'"):
        option.check("scaled:gian=2")
