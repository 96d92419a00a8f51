"""Learns rates as tables, with the score and the search of the paper."""
