"""Whether a system of linear inequalities has a solution, with a proof either way."""
