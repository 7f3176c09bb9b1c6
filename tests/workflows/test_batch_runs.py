from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_deblur import progress
from napari_deblur.workflows.batch import Batch, failure_in_words
from napari_deblur.workflows.listing import items_of
from napari_deblur.workflows.recipe import Recipe

RECIPE = Recipe("gaussian:sigma=1", "wiener")


def test_a_cancelled_batch_resumes_and_its_progress_spans_all_files(tmp_path):
    for seed in range(3):
        tifffile.imwrite(tmp_path / f"{seed}.tif", np.random.default_rng(seed).poisson(99, (32, 32)).astype("u2"))
    items, fractions = items_of([tmp_path], tmp_path / "out"), []

    def cancel(fraction):
        if fraction > 0.4:
            raise progress.Cancelled

    with pytest.raises(progress.Cancelled), progress.listening(cancel):
        list(Batch(RECIPE).run(items))
    with progress.listening(fractions.append):
        states = [outcome.state for outcome in Batch(RECIPE).run(items)]
    assert states == ["running", "skipped", "running", "restored", "running", "restored"]
    assert fractions[-1] == 1
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [f"{n}_deblurred.ome.tif" for n in range(3)]


def test_a_failure_of_any_type_is_put_into_words():
    assert failure_in_words(PermissionError(13, "Permission denied", Path("a.tif"))) == "Permission denied: a.tif."
    assert "IndexError" not in failure_in_words(IndexError("list index out of range"))
