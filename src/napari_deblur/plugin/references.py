"""How a paper names and cites the built-in methods, models and estimators."""

REFERENCES = {
    "Abdelmalek et al. 1980": "Abdelmalek NN, Kasvand T, Croteau JP (1980). Image restoration for space invariant "
    "pointspread functions. Appl Opt 19.",
    "Biggs and Andrews 1997": "Biggs DSC, Andrews M (1997). Acceleration of iterative image restoration algorithms. "
    "Appl Opt 36, 1766–1775.",
    "Danelakis et al. 2013": "Danelakis A, Mitrouli M, Triantafyllou D (2013). Blind image deconvolution using a "
    "banded matrix method. Numer Algorithms 64.",
    "Gibson and Lanni 1992": "Gibson SF, Lanni F (1992). Experimental test of an analytical model of aberration in an "
    "oil-immersion objective lens used in three-dimensional light microscopy. J Opt Soc Am A 9, 154–166.",
    "Hestenes and Stiefel 1952": "Hestenes MR, Stiefel E (1952). Methods of conjugate gradients for solving linear "
    "systems. J Res Natl Bur Stand 49, 409–436.",
    "Levin et al. 2011": "Levin A, Weiss Y, Durand F, Freeman WT (2011). Efficient marginal likelihood optimization in "
    "blind deconvolution. Proc IEEE CVPR, 2657–2664.",
    "Lucy 1974": "Lucy LB (1974). An iterative technique for the rectification of observed distributions. Astron J 79, "
    "745–754.",
    "Lv et al. 2012": "Lv XG, Huang TZ, Xu ZB, Zhao XL (2012). Kronecker product approximations for image restoration "
    "with whole-sample symmetric boundary conditions. Inf Sci 186.",
    "Richards and Wolf 1959": "Richards B, Wolf E (1959). Electromagnetic diffraction in optical systems II. Structure "
    "of the image field in an aplanatic system. Proc R Soc A 253, 358–379.",
    "Richardson 1972": "Richardson WH (1972). Bayesian-based iterative method of image restoration. J Opt Soc Am 62, "
    "55–59.",
    "Rudin et al. 1992": "Rudin LI, Osher S, Fatemi E (1992). Nonlinear total variation based noise removal "
    "algorithms. Physica D 60, 259–268.",
    "Stanimirović et al. 2013": "Stanimirović P, Miladinović M, Stojanović I, Miljković S (2013). Application of the "
    "partitioning method to specific Toeplitz matrices. Int J Appl Math Comput Sci 23.",
    "Tikhonov and Arsenin 1977": "Tikhonov AN, Arsenin VY (1977). Solutions of Ill-Posed Problems. Winston.",
    "Wiener 1949": "Wiener N (1949). Extrapolation, Interpolation, and Smoothing of Stationary Time Series. MIT Press.",
}
"""By the words that cite them in the texts below."""

METHODS = {
    "auto": "its automatic method, which measures the noise and chooses the regularization from the data",
    "cgls": "conjugate gradients on the least-squares problem [Hestenes and Stiefel 1952]",
    "kronecker-tsvd": "a truncated SVD of a Kronecker product approximation [Lv et al. 2012]",
    "polynomial-division": "polynomial division [Danelakis et al. 2013]",
    "pseudoinverse": "the pseudoinverse of a separable blur [Stanimirović et al. 2013]",
    "richardson-lucy": "accelerated Richardson-Lucy iteration [Richardson 1972; Lucy 1974; Biggs and Andrews 1997]",
    "tikhonov": "Tikhonov regularization [Tikhonov and Arsenin 1977]",
    "total-variation": "total variation regularization [Rudin et al. 1992]",
    "truncated-eigen": "a truncated eigensystem expansion [Abdelmalek et al. 1980]",
    "wiener": "a Wiener filter [Wiener 1949]",
}

PRIORS = {
    "variation": METHODS["total-variation"],
    "richardson-lucy": "Richardson-Lucy iteration [Richardson 1972; Lucy 1974]",
    "wiener": METHODS["wiener"],
    "non-local": "a non-local prior on groups of similar patches",
    "block-dct": "sparsity of local cosine transforms",
}
"""What `auto` can blend, by a part of the name that its record gives each."""

MODEL_SOURCES = {
    True: "vectorial diffraction theory [Richards and Wolf 1959; Gibson and Lanni 1992]",
    False: "scalar diffraction theory [Gibson and Lanni 1992]",
}
"""By whether the model is vectorial."""

ESTIMATORS = {
    **dict.fromkeys(("array", "file"), "supplied as an image"),
    "auto": "estimated from the image itself",
    "beads": "measured by aligning and averaging images of point sources",
    "edge": "measured on edges in an image",
    "gcd": "estimated from the image as a greatest common divisor [Danelakis et al. 2013]",
    "parametric": "estimated by fitting a model to the image's power spectrum",
    "sparse-gradient": "estimated from the image under a sparse gradient prior [Levin et al. 2011]",
    "vhd": "estimated from the image by its vertical and horizontal factors [Danelakis et al. 2013]",
}
