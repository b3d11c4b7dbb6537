"""Derive a model's densities, linear form and finite form from what its methods are recorded to do.

1. `recordings` traces a method at each step, and compares the program with the method itself.
2. `branches` runs a program with its draws, and perhaps the state, left as unknowns in `polynomials`.
3. `densities`, `finite` and `linear` read their answers off the results, or say what stands in the way.
4. `optional` hands these to `hook`, as if the model had written them.

All of it is plain numpy, and none of it runs unless an exact answer or a variant asks.
"""
