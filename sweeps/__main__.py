"""`python -m sweeps` is the `bips` command."""

from sweeps.cli import main

main()
