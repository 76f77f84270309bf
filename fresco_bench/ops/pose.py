"""Where the HSI lies in the MSI, and grids of points. They are defined below `ops`, since a `Pair` has a pose."""

from fresco_bench._pose import Pose, inside, nearest_pixels, outline, pixel_grid, tile_grid, valid_at

__all__ = ["Pose", "inside", "nearest_pixels", "outline", "pixel_grid", "tile_grid", "valid_at"]
