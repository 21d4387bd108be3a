"""The censored likelihood that every model shares, as a graph and as a PyMC observed variable."""
