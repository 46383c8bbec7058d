"""Turning what users pass into clean arrays and numbers, or into errors that name the cause."""
