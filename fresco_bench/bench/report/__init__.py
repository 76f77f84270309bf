"""The report of a sweep: one HTML page, and tables for Markdown, CSV and LaTeX."""
