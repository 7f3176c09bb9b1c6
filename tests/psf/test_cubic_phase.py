import numpy as np

import napari_deblur as nd


def cubic(**options):
    return np.asarray(nd.make_psf("cubic-phase", **options))


def test_without_a_plate_it_is_the_pattern_of_a_square_aperture():
    line = np.sinc(np.arange(-5, 6) / 2) ** 2
    np.testing.assert_allclose(cubic(phase=0, size=11), np.outer(line, line) / line.sum() ** 2, atol=1e-5)


def test_it_trails_to_one_side_and_is_separable_only_with_a_square_pupil():
    assert cubic()[20:, 20:].sum() > 0.8
    assert np.linalg.matrix_rank(cubic(), 1e-12) == 1 < np.linalg.matrix_rank(cubic(round_pupil=True), 1e-4)


def test_the_plate_makes_the_blur_insensitive_to_focus():
    def change(phase):
        focused, defocused = (abs(np.fft.rfft(cubic(phase=phase, defocus=d, size=121).sum(0))) for d in (0, 5))
        return np.linalg.norm(focused - defocused) / np.linalg.norm(focused)

    assert change(25) < 0.2 * change(0)
