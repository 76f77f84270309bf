"""What earlier releases offered and nothing here uses. `system/moved.py` leads their import paths to it."""
