import numpy as np
import pytest
import scenes
from dense import blur_matrix, framed, random_psf
from registries import own_registry  # noqa: F401
from scipy import linalg, ndimage

import napari_deblur as nd
from napari_deblur import registry

IMAGE = np.random.default_rng(0).random((9, 12))
DOWN, ACROSS = np.array([4, 3, 2, 1]) / 10, np.array([5, 3, 2]) / 10
PSF = np.outer(DOWN, ACROSS)


def restore(image, psf, **options):
    return nd.restore(image, psf, "pseudoinverse", **options)


@pytest.mark.parametrize(
    "psf", [DOWN, PSF, ACROSS[None], np.pad(PSF, [(2, 0), (1, 1)]), np.multiply.outer(random_psf((2,)), PSF)]
)
def test_without_damping_it_is_the_dense_pseudoinverse(psf):
    image = np.random.default_rng(0).random((5, 6, 7)[-psf.ndim :])
    expected = np.linalg.pinv(blur_matrix(psf, image.shape, "unknown")) @ image.ravel()
    restored = restore(image, psf, regularization=0).image
    np.testing.assert_allclose(restored, framed(expected, psf, image.shape, "unknown"), atol=1e-10)


@pytest.mark.parametrize("solver", nd.available("pinv"))
@pytest.mark.parametrize(("damping", "penalty"), [(0, "gradient"), (0.02, "gradient"), (0.02, "identity")])
def test_every_solver_gives_the_damped_formula(solver, damping, penalty):
    def inverse(kernel, size):
        matrix = blur_matrix(kernel, (size,), "unknown")
        penalised = np.diff(np.eye(matrix.shape[1]), int(penalty == "gradient"), axis=0)
        return np.linalg.pinv(np.vstack([matrix, np.sqrt(damping) * penalised]))[:, :size]

    expected = framed(inverse(DOWN, 9) @ IMAGE @ inverse(ACROSS, 12).T, PSF, IMAGE.shape, "unknown")
    result = restore(IMAGE, PSF, regularization=damping, penalty=penalty, solver=solver)
    np.testing.assert_allclose(result.image, expected, atol=1e-9)
    assert result.diagnostics["solver"] == solver.replace("auto", "banded" if damping else "block-partitioning")


@pytest.mark.parametrize(("damping", "penalty"), [(0, "gradient"), (0.02, "gradient"), (0.02, "identity")])
def test_a_right_inverse_that_is_not_the_pseudoinverse_shows(damping, penalty):
    @nd.register("pinv", "triangular")
    def triangular(h, m):
        matrix = linalg.convolution_matrix(h[::-1], m + len(h) - 1, "valid")
        return np.pad(np.linalg.inv(matrix[:, -m:]), [(len(h) - 1, 0), (0, 0)])

    wrong, right = (
        restore(IMAGE, PSF, regularization=damping, penalty=penalty, solver=s) for s in ("triangular", "svd")
    )
    assert np.abs(wrong.image - right.image).max() > 0.01


@pytest.mark.parametrize(
    ("psf", "solver"),
    [
        (np.ones((5, 7)), "block-partitioning"),
        ("gaussian:sigma=1", "banded"),
        (np.outer(np.ones(3), DOWN), "block-partitioning, banded"),
    ],
)
def test_without_damping_auto_partitions_where_that_is_stable(psf, solver):
    image = np.random.default_rng(0).random((80, 80))
    result = restore(nd.blur(image, psf), psf, regularization=0)
    assert result.diagnostics["solver"] == solver


def test_damping_holds_its_accuracy_on_an_ill_conditioned_blur():
    image = np.random.default_rng(0).random((120, 4))
    psf = np.exp(-(np.arange(-12, 13)[:, None] ** 2) / 18)
    dense, banded = (restore(image, psf, regularization=0.01, solver=s).image for s in ("svd", "banded"))
    np.testing.assert_allclose(dense, banded, atol=1e-7)


def test_a_kernel_saved_in_8_bits_is_taken_with_a_note():
    exact = np.asarray(nd.make_psf("gaussian:sigma=2"))
    problem = scenes.with_read_noise(scenes.planes()["coins"][:100, :100], exact, 0.003)
    rounded, ideal = (restore(problem.blurred, psf) for psf in (np.round(255 * exact / exact.max()), exact))
    assert problem.gain(rounded.image) > problem.gain(ideal.image) - 0.1
    assert any("nearest separable" in note for note in rounded.diagnostics["notes"])
    assert not any("separable" in note for note in ideal.diagnostics["notes"])


def test_a_registered_solver_is_offered_and_runs_once_for_a_whole_stack():
    sizes = []

    @nd.register("pinv", "my-solver")
    def my_solver(h, m):
        sizes.append(m)
        return np.linalg.pinv(linalg.convolution_matrix(h[::-1], m + len(h) - 1, "valid"))

    assert "my-solver" in registry.lookup("method", "pseudoinverse").options["solver"].choices
    stack = np.stack([IMAGE, IMAGE**2, -IMAGE])
    np.testing.assert_allclose(restore(stack, PSF, solver="my-solver").image, restore(stack, PSF).image, atol=1e-9)
    assert sizes == [9, 12]


def test_the_damping_is_near_the_best_there_is():
    problem = scenes.with_read_noise(scenes.planes()["coins"][:150, :150], np.ones((5, 9)) / 45, 0.01)
    gains = [problem.gain(restore(problem.blurred, problem.psf, regularization=w).image) for w in np.logspace(-4, 0, 9)]
    assert problem.gain(restore(problem.blurred, problem.psf).image) > max(gains) - 0.3


def test_the_post_filters_are_scipys():
    plain = restore(IMAGE, PSF, regularization=0).image
    median = restore(IMAGE, PSF, regularization=0, post_filter="median").image
    np.testing.assert_array_equal(median, ndimage.median_filter(plain, 3))
    wide = restore(IMAGE, PSF, regularization=0, post_filter="gaussian", filter_sigma=45).image
    np.testing.assert_allclose(wide, ndimage.uniform_filter(plain, 3), atol=1e-3)


def test_a_psf_that_is_not_separable_is_refused_but_a_rounded_one_is_not():
    with pytest.raises(nd.DeblurError, match="kronecker-tsvd"):
        restore(IMAGE, "disk:radius=3")
    exact = np.asarray(nd.make_psf("gaussian:sigma=0.8"))
    typed, expected = (restore(IMAGE, psf, regularization=0.1).image for psf in (exact.round(4), exact))
    np.testing.assert_allclose(typed, expected, atol=1e-3)


def test_block_partitioning_names_a_solver_that_works():
    with pytest.raises(nd.DeblurError, match="'banded'"):
        restore(np.ones((80, 80)), "gaussian:sigma=1", solver="block-partitioning")
