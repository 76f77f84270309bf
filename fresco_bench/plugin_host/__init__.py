"""Finding, listing and checking plugins, and the base classes that only some of them need."""
