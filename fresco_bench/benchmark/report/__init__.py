"""The report of a sweep: `summary` makes tables of its results, and `writing` puts them in four formats."""
