"""The forward model: PSF, boundaries, the blur operator, noise and quality measures."""
