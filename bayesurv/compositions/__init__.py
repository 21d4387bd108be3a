"""Named parts that are validated, sampled, predicted, simulated, left out and saved as one."""
