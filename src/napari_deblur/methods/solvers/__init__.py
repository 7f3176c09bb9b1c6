"""The parts that `auto`, `total-variation`, `richardson-lucy` and `wiener` are built from."""
