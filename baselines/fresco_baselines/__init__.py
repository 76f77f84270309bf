"""Re-implementations of published methods, one module or small package for each."""
