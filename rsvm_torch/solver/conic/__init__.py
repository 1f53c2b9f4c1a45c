"""The literal semidefinite program, for Mosek, Clarabel, SCS and cvxpylayers."""
