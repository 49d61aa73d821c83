"""Checker processes, which parse and check whatever a client sends under a budget.

A parser or a graph under construction can take any amount of time and memory, and cannot be stopped
from outside while it shares the API's process. So that work runs in a few processes that are forked
in advance, and one that outruns its budget is killed and replaced.
"""
