"""Solvers for the regularized Newton step, and the choice among them."""
