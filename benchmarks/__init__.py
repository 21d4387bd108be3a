"""Speed and memory, each as a ratio to a peer in the same run. Run with ``make benchmark``."""
