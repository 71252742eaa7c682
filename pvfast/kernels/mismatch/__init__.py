"""Cells under uneven light, in series and in parallel (after Zinov'ev, Bel'tyukov and Bartenev, §3).

`wiring` reduces an array to its distinct parts, `strings` solves those at 16 currents or voltages at
a time, `peak` finds the global maximum, `window` that within an inverter's limits, and `cases` is the
kernel that runs them. `even_strings` and `even_cases` do the same far faster for many strings of evenly
lit, unlike modules.
"""
