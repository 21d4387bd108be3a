"""The built-in parametric families, one to a file. Parameter names follow R and flexsurv."""
