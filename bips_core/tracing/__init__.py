"""Record what a model's numpy does to one particle, and run that record in compiled loops.

1. `recording` calls a function with stand-ins for its arguments: `stand_ins` for arrays of particles,
   `step_values` for `t` and `y`, `draws` for `rng`, and `proxies` for the model and its module's names.
2. The result is a `program`: a list of typed operations, which knows nothing of how it will be run.
3. `lowering` turns it into instructions for the `interpreter`, each a call of one of the `loops`.
4. `traced` compares that with the real function, and hands numpy whatever the loops cannot do.
"""
