"""Smoothing splines, local regressions, and the additive models that are made of them."""
