"""Measured I-V curves: the fit of each, checks on it, and its comparison with a model."""
