"""Turning an existing monitoring system into events."""
