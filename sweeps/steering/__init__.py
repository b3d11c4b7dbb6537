"""Runs that are steered by their own results: `bips run --decide` and `bips tune`."""
