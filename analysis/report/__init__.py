"""Verdicts for people and programs: on a terminal, as one HTML page, as JSON and as CSV."""
