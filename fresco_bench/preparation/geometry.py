"""The scale and a first guess of the pose: from the flag, from georeferencing, or by registration."""

from dataclasses import replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import Pose
from fresco_bench.pair import Pair

CROP_MARGIN = 0.05
"""As a share of the HSI's side. It leaves room for errors of georeferencing."""
LARGEST_SCALE = 1000
METRES_PER_DEGREE = 111_195
"""On the sphere of the Earth's mean radius."""


def mapped_pose(hsi: Cube, msi: Cube) -> Pose | None:
    """Where georeferencing puts the HSI in the MSI, if both have it. A missing CRS is taken as the other's."""
    if hsi.georeference is None or msi.georeference is None:
        return None
    source, target = hsi.georeference, msi.georeference
    points = np.column_stack([_corners(hsi), np.ones(4)])
    places = points @ source.matrix.T
    if source.crs and target.crs and source.crs != target.crs:
        from rasterio import warp

        try:
            places[:, :2] = np.transpose(warp.transform(source.crs, target.crs, places[:, 0], places[:, 1]))
        except Exception:  # PROJ's errors have no public class. Such a pair is simply not located.
            return None
    if not np.isfinite(places).all():
        return None
    pose = Pose(np.linalg.lstsq(points, places @ np.linalg.inv(target.matrix).T)[0].T[:2])
    # Degrees beside metres would give a scale of 100,000.
    return pose if (source.crs and target.crs) or 1 / LARGEST_SCALE < pose.scale < LARGEST_SCALE else None


def describe_maps(hsi: Cube, msi: Cube, pose: Pose | None, context: Context) -> None:
    """Say what was assumed of the two maps, and how far apart they are if they do not meet."""
    if hsi.georeference is None or msi.georeference is None:
        return
    if pose is None:
        context.warn(
            "The two images' maps cannot be related to each other, so neither was used. Check their CRSs."
        )
        return
    lacking = [
        role for role, cube in (("HSI", hsi), ("MSI", msi)) if cube.georeference and not cube.georeference.crs
    ]
    if lacking:
        subject = "Neither image has a CRS" if lacking[1:] else f"The {lacking[0]} has no CRS"
        context.note(
            f"{subject}, so both maps were taken to be in the same one. Their pixel sizes still count."
        )
    corners = pose(_corners(hsi))
    gap = np.maximum(np.maximum(corners.min(0) - msi.shape[:2], -corners.max(0) - 1) + 0.5, 0)
    if gap.any():
        centre = (np.array(msi.shape[:2]) - 1) / 2
        context.warn(
            f"By their georeferencing the images lie {_length(msi.georeference, centre, gap)} apart "
            f"({np.linalg.norm(gap) / pose.scale:,.0f} HSI pixels). Check that they show the same place."
        )


def ground_offset(where: Georeference, pixel: np.ndarray, move: np.ndarray) -> tuple[np.ndarray, str]:
    """A move of `(rows, columns)` from a pixel, as east and north, and its unit: metres if the CRS is known."""
    offset = where.matrix[:2, :2] @ move
    if not where.crs:
        return offset, "map units"
    from rasterio.crs import CRS

    crs = CRS.from_user_input(where.crs)
    if crs.is_geographic:
        latitude = (where.matrix @ [*pixel, 1])[1]
        return offset * METRES_PER_DEGREE * np.array([np.cos(np.radians(latitude)), 1]), "m"
    return (offset * crs.linear_units_factor[1], "m") if crs.is_projected else (offset, "map units")


def _length(where: Georeference, pixel: np.ndarray, move: np.ndarray) -> str:
    offset, unit = ground_offset(where, pixel, move)
    length = np.linalg.norm(offset)
    return f"{length / 1000:,.1f} km" if unit == "m" and length >= 1000 else f"{length:,.0f} {unit}"


def same_ground(scale: float, offset: float | None) -> Pose:
    """The pose of an aligned pair: the MSI's grid is the HSR grid."""
    shift = (scale - 1) / 2 if offset is None else offset
    return Pose.similarity(scale, 0, (shift, shift))


def crop_to(msi: Cube, hsi: Cube, context: Context) -> Cube:
    """The part of the MSI around the HSI's footprint."""
    from fresco_bench.preparation.areas import around

    rows, columns = around(msi, hsi, context)
    where = msi.georeference and msi.georeference.moved(rows.start, columns.start)
    return replace(msi, data=msi.data[rows][:, columns].copy(), georeference=where)


def stated_scale(given: float | None, pose: Pose | None, context: Context) -> float | None:
    """The scale from the flag, or else from the pixel sizes."""
    if given is not None:
        if pose is not None and abs(pose.scale / given - 1) > 0.05:
            context.warn(f"Using the scale {given:g}, although the pixel sizes give {pose.scale:.4g}.")
        return given
    if pose is None:
        return None
    if pose.scale < 0.995:
        raise InputError(
            f"The HSI's pixels are {pose.scale:.3g} times the MSI's, and must be larger. Name the HSI first."
        )
    scale = _snapped(pose.scale)
    context.note(f"The pixel sizes give a scale of {scale:.4g}; --scale overrides it.")
    return scale


def found_scale(pair: Pair, context: Context) -> tuple[float, np.ndarray | None, str]:
    """The scale by registration, with the pose; failing that, from the images' sides."""
    from fresco_bench.ops.registration import register

    with context.stage("scale search"):
        pose = register(pair, find_scale=True).pose
    if pose is not None and pose.scale > 0.995:
        context.note(f"Registration found a scale of {_snapped(pose.scale):.4g}; --scale overrides it.")
        return _snapped(pose.scale), pose.matrix, "registration"
    long, short = np.sort(pair.msi.shape[:2]) / np.sort(pair.hsi.shape[:2])
    if long != short or not long.is_integer() or long < 2:
        raise InputError(
            "Found no overlap from which to learn the scale, and the files give no pixel sizes. "
            "Give --scale: the side of an HSI pixel in MSI pixels."
        )
    context.warn(
        f"Found no overlap, so guessed a scale of {long:g} from the images' sides. Check it, and give --scale."
    )
    return float(long), None, "sides"


def _snapped(scale: float) -> float:
    return float(round(scale)) if abs(scale / round(scale) - 1) < 0.005 else round(scale, 4)


def _corners(cube: Cube) -> np.ndarray:
    return np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * np.array(cube.shape[:2]) - 0.5
