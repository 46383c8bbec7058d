"""Numba kernels, arrays in and arrays out, and the threads that run them."""
