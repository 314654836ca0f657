"""The compiled engines. Importing a module of this package loads Numba."""
