"""Draws in, curves and contrasts out."""
