"""Random one-dimensional models with awkward data, and a dense grid to hold their exact answers against."""
