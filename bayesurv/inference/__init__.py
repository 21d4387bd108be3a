"""A ``pm.Model`` in, draws out: the engines, and the one seam over the versions of PyMC and ArviZ."""
