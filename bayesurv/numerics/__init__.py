"""Tail-safe special functions, quadrature, roots, optimisation and graph evaluation."""
