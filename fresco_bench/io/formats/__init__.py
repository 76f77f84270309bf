"""A module per container format. Each returns stored numbers and what the file says of them."""
