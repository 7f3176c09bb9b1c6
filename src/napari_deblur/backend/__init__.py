"""Transforms, compiled loops, threads and task graphs: all that a faster machine would replace."""
