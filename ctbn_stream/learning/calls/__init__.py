"""Infers who calls whom from the ordinary jitter of latencies and request rates.

A *component* is a service with a latency. Its *jitter* is its series less a running median. A
caller's latency is its own work plus shares of its callees', and a callee's requests are shares of
its callers', so the jitter of the two ends of a call is linked even while nothing is wrong.
Matrices of pairs are indexed as [caller, callee].
"""
