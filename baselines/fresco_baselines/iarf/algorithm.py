"""IARF's fusion: fit both images with a result that keeps the MSI's local linear structure."""

import numpy as np
from scipy import sparse

from fresco_baselines.alignment import check_size
from fresco_baselines.iarf import Iarf
from fresco_baselines.iarf.registration import Alignment, register
from fresco_baselines.solvers import conjugate_gradients
from fresco_bench.context import Context
from fresco_bench.errors import UnsupportedPairError
from fresco_bench.fusion import Fusion
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.pose import inside, pixel_grid
from fresco_bench.ops.vca import principal_axes
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

NEIGHBOURS = 3


def fuse(pair: Pair, options: Iarf.Options, context: Context) -> Fusion:
    check_size(pair, Iarf.name)
    if min(*pair.hsi.shape[:2], *pair.msi.shape[:2]) < 4:
        raise UnsupportedPairError(f"{Iarf.name} needs images of at least 4 x 4 pixels. Use a larger pair.")
    found = register(pair, options.rounds, context)
    points = found.pose((pixel_grid(pair.hsr_shape) - pair.grid_offset) / pair.scale)
    guide = sample(pair.msi, points) * inside(points, pair.msi.shape)[..., None] - found.mapping[0].astype(
        "f"
    )
    maps, axes = solve(pair, found, guide, options)

    # The result lies on the HSI's fine grid, and is scored on the MSI's.
    back = found.pose.invert(pixel_grid(pair.msi.shape)) * pair.scale + pair.grid_offset
    details = {
        "registration": found.pose.summary(pair.hsi.shape, pair.msi.shape),
        "uncovered_share": 1 - inside(back, pair.hsr_shape).mean(),
    }
    return Fusion(LazyImage.from_factors(sample(maps, back), axes.T), details=details)


def solve(
    pair: Pair, found: Alignment, guide: np.ndarray, options: Iarf.Options
) -> tuple[np.ndarray, np.ndarray]:
    """Split the Sylvester equation along the response's axes. Returns a map for each axis, and the axes."""
    response, spectra, pixels = (
        found.mapping[1:],
        found.hsi[pair.hsi_valid],
        guide.reshape(-1, guide.shape[2]),
    )
    hsi_share = 1 / (1 + spectra.size / pixels.size)
    axes, gains, _ = np.linalg.svd(response)
    if options.unseen_rank:
        unseen = axes[:, len(gains) :]
        axes = np.column_stack(
            [axes[:, : len(gains)], unseen @ principal_axes(spectra @ unseen, options.unseen_rank)]
        )
    shifts = ((1 - hsi_share) * np.pad(gains, (0, axes.shape[1] - len(gains))) ** 2).astype(np.float32)

    reduction = Reduction(found.blur, pair.scale, pair.grid_offset, pair.hsi.shape, pair.hsr_shape)
    reduce = sparse.kron(*reduction.matrices, "csr")[pair.hsi_valid.ravel()]
    graph_weight = options.graph_weight * pixels.shape[1] / spectra.shape[1]
    graphs = [np.sqrt(graph_weight) * embedding(guide, radius) for radius in (1, options.radius)]
    stacked = sparse.vstack([np.sqrt(hsi_share) * reduce, *graphs], "csr", np.float32)
    normal = (stacked.T @ stacked).tocsr()
    target = hsi_share * reduce.T @ (spectra @ axes) + (1 - hsi_share) * pixels @ (response.T @ axes)
    start = np.asarray(reduction.interpolate((found.hsi @ axes).astype(np.float32))).reshape(target.shape)
    maps = conjugate_gradients(
        lambda x: normal @ x + shifts * x, target.astype("f"), start, options.solver_steps, 1e-6
    )
    return maps.reshape(*pair.hsr_shape, -1), axes


def embedding(guide: np.ndarray, radius: int) -> sparse.csr_array:
    """Row i rebuilds pixel i from the three most like it within `radius`, and subtracts the pixel itself."""
    rows, columns, bands = guide.shape
    planes = np.ascontiguousarray(np.moveaxis(guide, 2, 0))
    padded = np.pad(planes, ((0, 0), (radius, radius), (radius, radius)), constant_values=1e6)
    gaps, steps = np.full((rows * columns, NEIGHBOURS), np.inf), np.zeros((rows * columns, NEIGHBOURS), int)
    worst = gaps[:, 0].copy()
    for down, across in np.argwhere(np.ones((2 * radius + 1,) * 2)) - radius:
        if 0 < down**2 + across**2 <= radius**2:
            difference = padded[:, radius + down :, radius + across :][:, :rows, :columns] - planes
            gap = np.einsum("kij,kij->ij", difference, difference).ravel()
            nearer = np.flatnonzero((gap < worst) & (gap < 1e10))
            slot = gaps[nearer].argmax(1)
            gaps[nearer, slot], steps[nearer, slot] = gap[nearer], down * columns + across
            worst[nearer] = gaps[nearer].max(1)
    # A corner has only two neighbours at radius 1.
    steps = np.where(np.isinf(gaps), np.take_along_axis(steps, gaps.argmin(1)[:, None], 1), steps)
    own, pixels = np.arange(rows * columns)[:, None], guide.reshape(-1, bands).astype(float)
    differences = pixels[own + steps] - pixels[:, None]
    gram = differences @ differences.swapaxes(1, 2) + 1e-4 * np.eye(NEIGHBOURS)
    weights = np.linalg.solve(gram, np.ones(NEIGHBOURS))
    entries = np.column_stack([weights / weights.sum(1, keepdims=True), -np.ones(len(own))]).ravel()
    places = np.repeat(own, NEIGHBOURS + 1), np.column_stack([own + steps, own]).ravel()
    return sparse.csr_array((entries, places), shape=(len(own), len(own)))
