"""A seeded study of registration: python tests/studies/registration_study.py [SEED] [mapped] [bent] [--pairs N]

It draws pairs at random poses from the scenes that are at hand, and counts matches right and wrong. With `mapped`
they are georeferenced, rightly or not, and half of the MSIs are photographs of unknown response. With `bent` each HSI
has a drift, a perspective, a stretch or shifted scan lines, and only the two large scenes are used.
"""

import argparse
from collections import Counter
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fresco_bench.ops.pose import Pose, inside, pixel_grid, valid_at
from fresco_bench.ops.registration import register
from fresco_bench.ops.warp import sample
from fresco_bench.scene import Window
from fresco_bench.simulation import windows
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.protocol import RunSpec

SCENES = ("indian-pines", "jasper-ridge", "samson", "cave", "terrain-sim")
PAIRS = 180
MAP_ERRORS = 0, 2, 20
BANDS = 30
"""Every scene is cut to this many, so that images of different scenes can be paired."""


def thinned(scene):
    kept = np.linspace(0, scene.data.shape[2] - 1, BANDS).round().astype(int)
    return replace(scene, data=np.ascontiguousarray(scene.data[..., kept]), wavelengths_nm=None)


def random_window(scene, side, angle, rng):
    margin = int(np.ceil(side * (abs(np.cos(np.radians(angle))) + abs(np.sin(np.radians(angle))) - 1) / 2))
    row, column = (int(rng.integers(margin, size - side - margin + 1)) for size in scene.data.shape[:2])
    return Window(row, column, side, side, angle)


def random_pair(scene, rng, apart):
    """A pair, its true pose and its overlap: none if `apart`, else at least 30%."""
    shortest = min(scene.data.shape[:2])
    while True:
        side = int(min(shortest * (rng.uniform(0.34, 0.45) if apart else rng.uniform(0.5, 0.68)), 200))
        side -= side % 4
        msi, hsi = random_window(scene, side, rng.uniform(0, 360), rng), random_window(scene, side, 0, rng)
        overlap = windows.seen_from(hsi, msi, np.ones((side, side), bool)).mean()
        if overlap == 0 if apart else overlap >= 0.3:
            break
    spec = RunSpec(
        seed=int(rng.integers(2**31)),
        degradation=str(rng.choice(["gaussian", "nearest", "uniform", "box"])),
        msi_bands=int(rng.choice([4, 15])),
        noise=30 if rng.random() < 0.5 else None,
    )
    pair = simulate(spec, replace(scene, msi_window=msi, hsi_window=hsi)).pair
    to_msi = np.linalg.inv(np.vstack([windows.to_scene(msi), [0, 0, 1]]))
    matrix = to_msi @ [[4, 0, hsi.row + pair.offset], [0, 4, hsi.column + pair.offset], [0, 0, 1]]
    if rng.random() < 0.3:
        pair, matrix = replace(pair, msi=pair.msi[:, ::-1].copy()), [[1, 0, 0], [0, -1, side - 1]] @ matrix
    return pair, Pose(matrix[:2]), spec


def bend(pair, truth, rng):
    """The pair bent in the HSI's frame, and the pose that then holds. The MSI is resampled, as it is not aliased."""
    grid = pixel_grid(pair.hsi.shape)
    half = (len(grid) - 1) / 2
    unit, kind = grid / half - 1, rng.choice(["drift", "perspective", "stretch", "lines"])
    if kind == "drift":
        moves = ndimage.gaussian_filter(rng.normal(size=grid.shape), half / 3, mode="wrap", axes=(0, 1))
        places = grid + 0.1 * half * moves / np.linalg.norm(moves, axis=2).max()
    elif kind == "perspective":
        places = half + 0.85 * half * unit / (1 + unit @ rng.uniform(-0.1, 0.1, (2, 1)))
    elif kind == "stretch":
        places = half + half * unit / rng.permutation([1, rng.uniform(1.1, 1.5)])
    else:
        roll = ndimage.gaussian_filter(rng.normal(size=(len(grid), 1, 1)), 2, axes=0)
        places = grid + roll / np.abs(roll).max() * [0, 1]
    bent = Pose.through(truth(places))
    sources = truth(bent.invert(pixel_grid(pair.msi.shape)))
    return replace(
        pair, msi=sample(pair.msi, sources, "lanczos"), msi_mask=inside(sources, pair.msi.shape)
    ), bent


def study(scenes, count, seed, mapped, bent=False):
    """Counts by outcome, the error of each right match in MSI pixels, and confidences by kind."""
    rng, tally, errors, confidences = np.random.default_rng(seed), Counter(), [], {}
    for index in range(count):
        scene = scenes[index % len(scenes)]
        kind = ("overlapping", "overlapping", "overlapping", "overlapping", "apart", "other scene")[index % 6]
        pair, truth, spec = random_pair(scene, rng, kind == "apart")
        if kind == "other scene":
            other = scenes[(index + int(rng.integers(1, len(scenes)))) % len(scenes)]
            pair = replace(pair, msi=other_msi(other, pair, rng), msi_mask=None)
        if bent:
            pair, truth = bend(pair, truth, rng)
        label = kind
        if mapped:
            error = MAP_ERRORS[index // 6 % 3] if kind == "overlapping" else None
            pair = with_map(as_a_photograph(pair, rng) if rng.random() < 0.5 else pair, truth, error, rng)
            label += ", map of other ground" if error is None else f", map off by {error}"
        found = register(pair)
        confidences.setdefault(label, []).append(found.confidence)
        outcome = "accepted" if found.found else "rejected"
        if kind == "overlapping" and found.found:
            points = pixel_grid(pair.hsi.shape)
            points = points[valid_at(truth(points), pair.msi_valid)]
            gaps = np.linalg.norm(found.pose(points) - truth(points), axis=1)
            # Flat ground does not show how it is bent.
            errors.append(np.median(gaps) if bent else gaps.max())
            outcome = "within half a pixel" if errors[-1] < 0.5 else "further off"
        tally[label, outcome] += 1
        if (kind == "overlapping") != (outcome == "within half a pixel") or (
            kind != "overlapping" and found.found
        ):
            setting = (
                f"{spec.degradation}, {spec.msi_bands} bands, noise {spec.noise}, HSI {pair.hsi.shape[:2]}"
            )
            setting += (
                ", photograph" * (not pair.calibrated) + f", by {errors[-1]:.2f}"
                if outcome == "further off"
                else ""
            )
            print(
                f"{index} {scene.name} {label}: {outcome}, confidence {found.confidence:.1f} ({setting})",
                flush=True,
            )
    return tally, errors, confidences


def as_a_photograph(pair, rng):
    """Three bands with a gamma and a gain each, and a response that is a wrong guess."""
    bands = np.linspace(0, pair.msi.shape[2] // 2, 3).astype(int)
    msi = (np.maximum(pair.msi[..., bands], 0) ** rng.uniform(0.4, 1) * rng.uniform(0.6, 1.5, 3)).astype("f")
    guess = np.kron(np.eye(3), np.full(BANDS // 3, 3 / BANDS))[::-1].astype("f")
    return replace(pair, msi=msi, response=guess, response_support=guess > 0, calibrated=False)


def with_map(pair, truth, error, rng):
    """`error` is in HSI pixels, or None for a map that puts the HSI in the middle of an unrelated MSI."""
    if error is None:
        middle = (np.array(pair.msi.shape[:2]) - 1) / 2 - truth.linear @ (
            np.array(pair.hsi.shape[:2]) - 1
        ) / 2
        return replace(pair, pose_hint=np.column_stack([truth.linear, middle]))
    angle = rng.uniform(0, 2 * np.pi)
    return replace(pair, pose_hint=truth.shifted(error * np.array([np.cos(angle), np.sin(angle)])).matrix)


def other_msi(scene, pair, rng):
    window = random_window(scene, min(min(scene.data.shape[:2]) * 2 // 3, 200), rng.uniform(0, 360), rng)
    return windows.cut(scene, window)[0] @ pair.response.T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--pairs", type=int, default=PAIRS)
    given = parser.parse_args()
    seed, bent = int(next(filter(str.isdigit, given.words), 1)), "bent" in given.words
    loaded = [thinned(load_scene(RunSpec(dataset=name))) for name in (SCENES[3:] if bent else SCENES)]
    tally, errors, confidences = study(loaded, given.pairs, seed, "mapped" in given.words, bent)
    for (kind, outcome), number in sorted(tally.items()):
        print(f"{kind}, {outcome}: {number}")
    print(f"{'Median' if bent else 'Worst'} error in the overlap, in MSI pixels:", end=" ")
    print(f"median {np.median(errors):.3f}, largest {max(errors):.3f}")
    for kind, values in confidences.items():
        print(f"Confidence, {kind}: {min(values):.1f} to {max(values):.1f}")
