"""Derive a model's densities, or its linear Gaussian or finite form, from the traced operations of its
methods.

1. `recordings` traces a method at each step, and compares the program with the method itself.
2. `branches` runs a program symbolically: its draws, and perhaps the state, are unknowns of `polynomials`.
   `transforms` makes a new unknown of each function of them that `draws` can invert.
3. `densities`, `finite` and `linear` read their answers off the results, or say why they cannot.
4. `optional` offers these through `hook`, as if the model had written them.

This is plain numpy, and runs only when an exact answer or a variant of the filter needs it.
"""
