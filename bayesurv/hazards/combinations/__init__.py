"""Baselines that are made from other baselines."""
