"""Models from datasheets: the fit, input validation, typical values and the comparison of methods."""
