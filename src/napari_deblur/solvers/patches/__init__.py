"""Denoising by groups of similar patches: block matching, then collaborative filtering."""
