"""The Newton loop, its rule for lambda, and its result. It knows no particular objective."""
