"""Quasi-random draws: scrambled Sobol points, and a generator that turns them into draws by inversion."""
