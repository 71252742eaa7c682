"""Fits of measured curves and key points, and checks on them."""
