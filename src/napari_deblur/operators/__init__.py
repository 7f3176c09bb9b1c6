"""The blur as a linear operator, with its grid, boundaries and differences."""
