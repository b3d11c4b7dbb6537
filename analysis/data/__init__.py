"""A selection from a dataset as labelled arrays, the truth to measure against, and what was lost."""
