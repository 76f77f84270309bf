"""Finding plugins, and the base classes that only some of them need."""
