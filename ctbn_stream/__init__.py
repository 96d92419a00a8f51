"""Learns how a running system's parts depend on each other, and says when that changes."""
