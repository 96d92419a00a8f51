"""Counting and searching on Ray."""
