"""Unevenly lit cells in series and in parallel (after Zinov'ev, Bel'tyukov and Bartenev, §3).

`wiring` reduces an array to its distinct parts. `cells`, `branches` and `strings` solve those at 16 currents
or voltages at a time, once `preparation` has readied them. `peak` finds the global maximum, `window` finds it
within an inverter's limits, and `cases` is the kernel that runs them. `even_strings` and `even_cases` are a
far quicker version for many strings of different modules that are each uniformly lit.
"""
