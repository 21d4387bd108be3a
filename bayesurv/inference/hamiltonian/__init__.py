"""Hamiltonian Monte Carlo on several chains in lockstep, so that each NumPy call serves them all.

The gradient, the coordinates and the metric affect only efficiency: each move is accepted on the model's own density.
"""
