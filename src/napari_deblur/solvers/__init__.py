"""Algorithms that take a blur and a measurement. They know nothing of files or PSF models."""
