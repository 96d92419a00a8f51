"""The CTBN as plain data, and its JSON form."""
