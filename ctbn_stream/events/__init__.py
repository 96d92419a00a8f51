"""Decodes events into arrays, in which small ids stand for the names."""
