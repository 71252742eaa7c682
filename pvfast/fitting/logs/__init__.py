"""Performance and degradation from logs, in stages: normalise, filter, aggregate and estimate."""
