"""Factorizations and multigrid for symmetric positive definite matrices."""
