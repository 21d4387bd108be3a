"""Arrays in, Matplotlib out."""
