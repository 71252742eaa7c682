"""Fits of the single-diode model to a datasheet's values."""
