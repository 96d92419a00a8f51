"""Measures `ctbn-stream watch` on a real Prometheus."""
