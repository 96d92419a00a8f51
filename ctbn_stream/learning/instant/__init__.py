"""Learns edges among changes that are too close in time for their order to be trusted.

Time is divided into *steps*, and a variable is *bad* in a step if it is not in its usual state. A
*spell* is a run of bad steps, and its *onset* is its start. Direction comes from *implication*: the
child tends to be bad whenever its parent is, which a noisy-OR model scores.
"""
