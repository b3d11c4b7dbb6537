"""Exact filters."""
