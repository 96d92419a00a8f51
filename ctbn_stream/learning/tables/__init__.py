"""Rates as tables: the score and the search of the paper."""
