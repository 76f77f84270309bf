"""Non-negative least squares of a few unknowns. Importing SciPy's takes a twentieth of a small pair's whole fusion."""

import numpy as np

ROUNDS_PER_UNKNOWN = 3


def nonnegative_solution(gram: np.ndarray, moment: np.ndarray) -> np.ndarray:
    """The x >= 0 with the least x' G x / 2 - m' x for a positive definite G, by Lawson and Hanson's active set."""
    solution, free = np.zeros(len(moment)), np.zeros(len(moment), bool)
    for _ in range(ROUNDS_PER_UNKNOWN * len(moment)):
        descent = np.where(free, 0, moment - gram @ solution)
        if not descent.max() > 0:
            break
        free[descent.argmax()] = True
        while len(blocked := np.flatnonzero((goal := _solved_for(free, gram, moment)) < 0)):
            steps = solution[blocked] / (solution - goal)[blocked]
            solution += steps.min() * (goal - solution)
            free[blocked[steps.argmin()]] = False
        solution = goal
    return solution


def _solved_for(free: np.ndarray, gram: np.ndarray, moment: np.ndarray) -> np.ndarray:
    solution = np.zeros(len(moment))
    solution[free] = np.linalg.solve(gram[np.ix_(free, free)], moment[free])
    return solution
