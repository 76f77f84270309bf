"""The built-in plugins: FRESCO, fresco-plus, datasets, degradations and metrics."""
