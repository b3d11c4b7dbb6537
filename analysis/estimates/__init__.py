"""Errors, variances, slopes and costs, each with its interval."""
