"""The commands that produce the evidence in the manual."""
