import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_deblur as nd
from napari_deblur.io.recipe import Recipe
from napari_deblur.io.restoring import restore_data
from napari_deblur.plugin import references
from napari_deblur.plugin.methods_text import methods_text
from napari_deblur.plugin.pace import Pace
from napari_deblur.plugin.wording import by_channel, in_plain_words


@pytest.mark.parametrize(
    ("message", "plain"),
    [
        ("immersion_index was not given.", "Immersion medium was not given."),
        ("Try a larger max_size.", "Try a larger Maximum size."),
        ("Option 'na' must be at least 0.01.", "Numerical aperture must be at least 0.01."),
        (
            "Cannot read /data/z_step/my_cells or pixel_size.tif.",
            "Cannot read /data/z_step/my_cells or pixel_size.tif.",
        ),
    ],
)
def test_options_are_called_as_their_fields_are(message, plain):
    assert in_plain_words(message) == plain


def test_a_caution_names_its_channels_unless_it_holds_for_all():
    cautions = [("a", "Dim."), ("b", "Dim."), ("c", "Dim."), ("b", "Clipped."), ("c", "Clipped.")]
    assert by_channel(cautions, "abc") == ["Dim.", "b and c: Clipped."]


def test_every_built_in_method_has_words_and_every_citation_a_reference():
    assert set(references.METHODS) == set(nd.available("method"))
    tables = (references.METHODS, references.PRIORS, references.MODEL_SOURCES, references.ESTIMATORS)
    cited = [text.partition("[")[2].rstrip("]") for table in tables for text in table.values() if "[" in text]
    assert {each for group in cited for each in group.split("; ")} == set(references.REFERENCES)


def test_the_methods_text_of_a_radiograph():
    pixels = np.random.default_rng(0).poisson(1000, (48, 48))
    image = nd.io.ImageData(pixels, "YX", {"Y": 140.0, "X": 140.0}, unit="mm")
    recipe = Recipe("xray:focal_spot=600,magnification=1.5", "richardson-lucy", {"iterations": 7}, dark=0 * pixels + 3)
    text = methods_text([("", restore_data(image, recipe))])
    for words in ("0.14 × 0.14 mm", "iterations 7", "focal spot 600 µm", "a dark frame", "Lucy LB (1974)"):
        assert words in text
    assert "Gibson" not in text
    with pytest.raises(nd.DeblurError, match="Run first"):
        methods_text([("", image)])


@given(st.lists(st.floats(0, 0.99), min_size=1, max_size=20).map(sorted))
def test_the_bar_always_moves_on_and_never_arrives_early(reports):
    pace = Pace(0)
    shown = [pace.at(second, reported)[0] for second, reported in enumerate(reports + reports[-1:] * 30, start=1)]
    assert shown == sorted(shown)
    assert reports[-1] < shown[-1] < 1


def test_the_time_left_at_an_even_pace():
    pace = Pace(100)
    assert "left" not in pace.at(101, 0.01)[1]
    assert pace.at(120, 0.25)[1] == "0:20 so far, about 60 s left"
