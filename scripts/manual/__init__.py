"""The tools that keep the manual true. docs/contributing.md says how to use them."""
