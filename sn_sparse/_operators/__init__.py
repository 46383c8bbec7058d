"""What implements the protocols of `_core`: designs, Hessians, metrics and users' oracles."""
