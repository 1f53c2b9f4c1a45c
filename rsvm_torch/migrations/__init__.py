"""Turns what an earlier release stored into today's state, once, on loading.

No other code knows that there were earlier releases. Each owner calls its own migration, which
imports nothing from the rest of the package.
"""
