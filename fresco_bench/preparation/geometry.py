"""The scale and a first guess of the pose: from the flag, from georeferencing, or by registration."""

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import Pose, outline, pixel_grid
from fresco_bench.pair import Pair
from fresco_bench.system import moved

__getattr__ = moved.kept(__name__, "crop_to")

CROP_MARGIN = 0.05
"""As a share of the HSI's side. It leaves room for errors of georeferencing."""
LARGEST_SCALE = 1000
METRES_PER_DEGREE = 111_195
"""On the sphere of the Earth's mean radius."""
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669437999
"""Of WGS 84; the first in metres."""
_TRUE_TO_SCALE = 0.01
"""A projection that distorts lengths by less, as UTM does, has its own metres and its own north reported."""
_LATTICE = 129
"""Points to a side at which two CRSs are related. Between them, 1/4000 of the bend is left."""
_COARSEST_REFERENCE = 0.25


def mapped_pose(hsi: Cube, msi: Cube) -> Pose | None:
    """The affine part of `exact_pose`."""
    found = _related(hsi, msi, 9)
    return found and Pose(found.matrix)


def exact_pose(hsi: Cube, msi: Cube) -> Pose | None:
    """Where georeferencing puts the HSI in the MSI, if both have it. A missing CRS is taken as the other's."""
    found = _related(hsi, msi, _LATTICE)
    if found is None or found.warp is None:
        return found
    from fresco_bench.ops.resample import resample

    rows, columns = ((np.arange(side) + 0.5) * (_LATTICE - 1) / side for side in hsi.shape[:2])
    warp = resample(found.warp, rows, columns, "linear")
    return Pose(found.matrix, warp if np.abs(warp).max() > 0.005 else None)


def _related(hsi: Cube, msi: Cube, side: int) -> Pose | None:
    """The pose, with its displacement field on a lattice of this many points a side from edge to edge."""
    if hsi.georeference is None or msi.georeference is None:
        return None
    source, target = hsi.georeference, msi.georeference
    if not (source.crs and target.crs) or source.crs == target.crs:
        pose = Pose(np.linalg.solve(target.matrix, source.matrix)[:2])
        # Degrees beside metres would give a scale of 100,000.
        return pose if (source.crs and target.crs) or 1 / LARGEST_SCALE < pose.scale < LARGEST_SCALE else None
    steps = np.array(hsi.shape[:2]) / (side - 1)
    places = in_crs(Pose(source.matrix[:2])(pixel_grid((side, side)) * steps - 0.5), source.crs, target.crs)
    if not np.isfinite(places).all():
        return None
    found = Pose.through(Pose(np.linalg.inv(target.matrix)[:2])(places))
    linear = found.linear / steps
    matrix = np.column_stack([linear, found.matrix[:, 2] + linear.sum(1) / 2])
    return Pose(matrix, None if found.warp is None else found.warp * steps.astype(np.float32))


def in_crs(places: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """`(..., 2)` x and y in another CRS. They are not finite if they cannot be taken there."""
    if not (source and target) or source == target:
        return places
    from rasterio import warp

    try:
        return np.transpose(warp.transform(source, target, *places.reshape(-1, 2).T)).reshape(places.shape)
    except Exception:  # PROJ's errors have no public class.
        return np.full_like(places, np.nan)


def describe_maps(hsi: Cube, msi: Cube, pose: Pose | None, context: Context) -> None:
    """Say what was assumed of the two maps, and how far apart they are if they do not meet."""
    if hsi.georeference is None or msi.georeference is None:
        return
    if pose is None:
        context.warn(
            "The two images' georeferencing cannot be related to each other, so neither was used. Check their CRSs."
        )
        return
    lacking = [
        role for role, cube in (("HSI", hsi), ("MSI", msi)) if cube.georeference and not cube.georeference.crs
    ]
    if lacking:
        subject = "Neither image has a CRS" if lacking[1:] else f"The {lacking[0]} has no CRS"
        context.note(f"{subject}, so both were taken to be in the same one. Their pixel sizes still count.")
    corners = pose(outline(hsi.shape))
    gap = np.maximum(np.maximum(corners.min(0) - msi.shape[:2], -corners.max(0) - 1) + 0.5, 0)
    if gap.any():
        centre = (np.array(msi.shape[:2]) - 1) / 2
        context.warn(
            f"By their georeferencing the images lie {_length(msi.georeference, centre, gap)} apart "
            f"({np.linalg.norm(gap) / pose.scale:,.0f} HSI pixels). Check that they show the same place."
        )


def ground_offset(where: Georeference, pixel: np.ndarray, move: np.ndarray) -> tuple[np.ndarray, str]:
    """Moves of `(..., 2)` rows and columns near a pixel, as east and north, and their unit.

    That is metres on the ground if the CRS is known, whatever its own units and distortion.
    """
    on_map = where.matrix[:2, :2]
    if not where.crs:
        return move @ on_map.T, "map units"
    from rasterio.crs import CRS

    crs = CRS.from_user_input(where.crs)
    if not (crs.is_geographic or crs.is_projected):
        return move @ on_map.T, "map units"
    around = Pose(where.matrix[:2])(pixel + np.array([[0.5, 0], [0, 0.5], [-0.5, 0], [0, -0.5]]))
    degrees = around if crs.is_geographic else in_crs(around, where.crs, "EPSG:4326")
    latitude = np.radians(degrees[:, 1].mean())
    flattened = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    radii = (
        _EQUATOR / np.sqrt(flattened) * np.array([np.cos(latitude), (1 - _ECCENTRICITY_SQUARED) / flattened])
    )
    on_ground = (np.radians((degrees[:2] - degrees[2:] + 180) % 360 - 180) * radii).T
    if crs.is_projected:
        on_map = on_map * crs.linear_units_factor[1]
        known = np.isfinite(on_ground).all()
        if (
            not known
            or np.abs(np.linalg.svd(on_ground @ np.linalg.inv(on_map))[1] - 1).max() < _TRUE_TO_SCALE
        ):
            return move @ on_map.T, "m"
    return move @ on_ground.T, "m"


def _length(where: Georeference, pixel: np.ndarray, move: np.ndarray) -> str:
    offset, unit = ground_offset(where, pixel, move)
    length = np.linalg.norm(offset)
    return f"{length / 1000:,.1f} km" if unit == "m" and length >= 1000 else f"{length:,.0f} {unit}"


def same_ground(scale: float, offset: float | None) -> Pose:
    """The pose of an aligned pair: the MSI's grid is the HSR grid."""
    shift = (scale - 1) / 2 if offset is None else offset
    return Pose.similarity(scale, 0, (shift, shift))


def stated_scale(
    given: float | None, pose: Pose | None, context: Context, fusing: bool = True
) -> float | None:
    """The scale from the flag, or else from the pixel sizes. Unless `fusing`, the MSI may be somewhat coarser."""
    if given is not None:
        if pose is not None and abs(pose.scale / given - 1) > 0.05:
            context.warn(f"Using the scale {given:g}, although the pixel sizes give {pose.scale:.4g}.")
        return given
    if pose is None:
        return None
    if not fusing and pose.scale < 1:
        if pose.scale < _COARSEST_REFERENCE:
            raise InputError(
                f"The reference's pixels are {1 / pose.scale:.3g} times the HSI's, and may be at most "
                f"{1 / _COARSEST_REFERENCE:g} times. Name the HSI first, or give a finer reference."
            )
        return 1.0
    if pose.scale < 0.995:
        raise InputError(
            f"The HSI's pixels are {pose.scale:.3g} times the MSI's, and must be larger. Name the HSI first."
        )
    scale = _snapped(pose.scale)
    context.note(f"The pixel sizes give a scale of {scale:.4g}; --scale overrides it.")
    return scale


def found_scale(pair: Pair, context: Context) -> tuple[float, np.ndarray | None, str]:
    """The scale by registration, with the pose; failing that, from the images' sides."""
    scale, pose, origin = searched_scale(pair, context)
    return scale, pose.matrix if pose else None, origin


def searched_scale(pair: Pair, context: Context) -> tuple[float, Pose | None, str]:
    """As `found_scale`, with the pose's displacement field."""
    from fresco_bench.ops.registration import register

    with context.stage("scale search"):
        pose = register(pair, find_scale=True).pose
    if pose is not None and pose.scale > 0.995:
        # A bent image has no one scale, so a whole number nearby is as good.
        scale = _snapped(pose.scale, 0.005 if pose.warp is None else 0.02)
        context.note(f"Registration found a scale of {scale:.4g}; --scale overrides it.")
        return scale, pose, "registration"
    long, short = np.sort(pair.msi.shape[:2]) / np.sort(pair.hsi.shape[:2])
    if long != short or not long.is_integer() or long < 2:
        raise InputError(
            "Found no overlap from which to learn the scale, and the files give no pixel sizes. "
            "Give --scale, the side of an HSI pixel in MSI pixels, or --tie-points."
        )
    context.warn(
        f"Found no overlap, so guessed a scale of {long:g} from the images' sides. Check it, and give --scale."
    )
    return float(long), None, "sides"


def _snapped(scale: float, within: float = 0.005) -> float:
    return float(round(scale)) if abs(scale / round(scale) - 1) < within else round(scale, 4)
