"""Runs the daemon directly on a Prometheus, with no broker and no hand-written queries."""
