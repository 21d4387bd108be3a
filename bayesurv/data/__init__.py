"""A formula and a table in; validated observations and a design matrix out."""
