"""How kernels are compiled, vectorised and run in threads."""
