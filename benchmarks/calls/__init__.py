"""Measures the calls that are inferred from jitter."""
