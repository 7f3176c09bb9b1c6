"""What the methods that work in a basis where the blur is diagonal have in common."""
