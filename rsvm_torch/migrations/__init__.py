"""Turns what an earlier release stored into today's state, once, on loading.

No other code knows that there were earlier releases. A migration takes and returns plain values.
"""
