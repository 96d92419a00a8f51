"""Learns additive rates: which parents a variable has, and what each of them adds."""
