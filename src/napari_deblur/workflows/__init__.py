"""Recipes, restoring to a file, and batches: where the pipeline and the files meet."""
