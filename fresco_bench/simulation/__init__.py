"""From a scene to a pair with known truth."""
