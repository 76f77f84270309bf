import os
import threading
import time
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from fresco_bench.system import threads


@pytest.mark.parametrize(("limit", "count"), [("", 3), ("2", 2)])
def test_tiles_use_the_cores_where_no_blas_is_seen(monkeypatch, limit, count):
    monkeypatch.setattr(threads, "_blas", lambda: SimpleNamespace(info=list, limit=lambda **_: nullcontext()))
    monkeypatch.setattr(os, "cpu_count", lambda: 3)
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    together = threading.Barrier(count, timeout=10)
    assert (
        len(set(threads.in_threads(lambda _: (together.wait(), threading.get_ident())[1], range(6)))) == count
    )


def test_outcomes_keep_their_order_and_a_failure_stops_the_jobs_that_wait():
    assert threads._shared_out(lambda item: item**2, list(range(200)), 3) == [item**2 for item in range(200)]
    begun = []

    def job(item):
        begun.append(item)
        time.sleep(0.01 * item)
        return 1 / item

    with pytest.raises(ZeroDivisionError):
        threads._shared_out(job, list(range(50)), 2)
    assert len(begun) < 50
