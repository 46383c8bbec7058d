"""LIBSVM, model and MPS files."""
