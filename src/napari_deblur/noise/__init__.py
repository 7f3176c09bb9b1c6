"""What the detector adds to an image: noise, background and defects."""
