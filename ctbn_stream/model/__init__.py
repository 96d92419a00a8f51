"""Holds a CTBN as plain data, and reads and writes its JSON form."""
