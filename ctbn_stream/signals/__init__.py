"""Turns samples into states, between decoding and counting.

A *sample* is one reported number, and a *series* is the samples of one variable of one entity. Each
series has a *baseline*, which says what is usual for it. From that comes a *band* for each sample,
and the sample's state says whether it lies within that band, above it or below it.
"""
