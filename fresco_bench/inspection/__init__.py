"""Describing and checking plugins, for `list` and `check`. This may use any step, which `plugin_host` may not."""
