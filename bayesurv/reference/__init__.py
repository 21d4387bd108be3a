"""Frequentist answers to set beside a posterior."""
