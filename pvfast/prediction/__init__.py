"""From parameters to power."""
