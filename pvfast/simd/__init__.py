"""Vector numbers for numba, and the compile policy. Nothing here knows of photovoltaics."""
