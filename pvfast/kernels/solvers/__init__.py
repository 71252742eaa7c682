"""The diode equation, and the ways to solve it."""
