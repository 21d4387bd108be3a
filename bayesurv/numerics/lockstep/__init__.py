"""Runs a gradient's graph for many chains at once, in few NumPy calls and with no compiler.

Most of such a graph is linear: indexing, sums, signs, masks and products with data. `stages` multiplies each run of
those into one matrix, an `affine` map, and keeps only what is not linear. `program` drops the elements that nothing
needs, and chooses a NumPy call for each matrix. Sums are reordered, so the last digits may differ from the graph's.
"""
