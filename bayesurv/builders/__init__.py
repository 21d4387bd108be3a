"""The public model classes, and the assembly of their PyMC models."""
