"""Presents a model to people, as sentences, differences and drawings."""
