"""The order in which matches are offered, by their confidences before and after the second opinion."""

import numpy as np
import pytest

from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration._searches import Searches
from fresco_bench.ops.registration.matches import Match


@pytest.mark.parametrize(
    ("confidences", "offered"),
    [
        ({6: 6, 9: 9}, [6, 9]),
        ({4: 12, 9: 9}, [12, 9]),
        ({4: 6, 3: 9}, [9, 6]),
        ({4: 9, 7: 7, 1: 1}, [1, 9, 7]),
        ({4: 6, 20: 20}, [20, 6]),
    ],
)
def test_a_match_that_only_the_second_opinion_confirms_waits_for_a_surer_one(confidences, offered):
    searches = Searches(None, None, None, False, 4)
    searches._matches = lambda: ((Match(Pose(np.eye(2, 3)), first), "rigid") for first in confidences)
    searches._reconsidered = lambda match, pose: Match(pose, confidences[match.confidence])
    assert [match.confidence for match, _ in searches] == offered
