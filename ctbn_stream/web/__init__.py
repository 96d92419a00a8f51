"""Metrics, routes and the status page."""
