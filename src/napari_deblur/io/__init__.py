"""Files to arrays with axes, spacing and optics, and back."""
