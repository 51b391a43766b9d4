"""A checked problem becomes a solution: the kernels' fields, and the ways to read its rows again.

Nothing here knows of a call's arguments, or of the results that wrap a solution.
"""
