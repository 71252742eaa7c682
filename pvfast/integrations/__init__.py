"""Matplotlib, pvlib and Dask, each of which is optional."""
