"""Fits of a datasheet's few numbers."""
