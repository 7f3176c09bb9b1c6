"""From user input to a strategy and back: checks, axes, tiles, progress and the record."""
