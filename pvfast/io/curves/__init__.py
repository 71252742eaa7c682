"""Curve tables, in each of the layouts that instruments write."""
