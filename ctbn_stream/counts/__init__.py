"""Counts the sufficient statistics of candidate families, pane by pane.

A *family* is a child variable and its parents, and a *context* is one combination of the parents'
states. For each context, T is the time that the child spent in each state, and M is how often it
made each *jump* from one state to another. A *pane* is one slice of the sliding window.
"""
