"""`f(x) + psi(x) + h(D x)`, of which linear constraints are a case, by an augmented Lagrangian."""
