"""Fit a model's parameters: the posterior, the evidence and the maximum of the likelihood."""
