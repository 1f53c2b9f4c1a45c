"""A primal-dual interior-point method for batches of small problems in the penalty form.

A step has fixed shapes and no branch on a value, so a device runs it without the host. ``method``
has the main loop. ``docs/method.md`` has the outline, and ``conditions`` the equations.
"""
