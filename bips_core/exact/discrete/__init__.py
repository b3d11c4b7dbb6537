"""Exact filters in discrete time: Kalman's, the forward algorithm, and quadrature in one dimension."""
