"""The methods of this project: FRESCO and fresco-plus."""
