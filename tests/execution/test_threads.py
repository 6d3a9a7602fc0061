"""Dividing threads among tiles."""

import threading
import time

import numpy as np
import pytest

import mcdisp
from mcdisp.execution.threads import map_sharing, shares
from support import closed_loop


def test_a_thousand_runs_fill_64_cores():
    for sizes in ([1001], [256, 256, 256, 233], [96] * 10 + [41]):
        assert sum(counts := shares(sizes, 64)) == 64
        assert max(size / count for size, count in zip(sizes, counts, strict=True)) < 21


def test_only_the_last_tiles_are_shared():
    assert shares([96] * 10, 4) == [1] * 8 + [2, 2]
    assert shares([96] * 8, 4) == [1] * 8
    assert shares([96] * 3, 1) == [1] * 3
    assert shares([], 4) == []


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
def test_no_more_threads_work_than_were_given(threads):
    lock, busy, counts = threading.Lock(), [0], []

    def work(tile, share):
        with lock:
            busy[0] += share
            counts.append(busy[0])
        time.sleep(0.002 * (tile.start % 3 + 1))
        with lock:
            busy[0] -= share
        return tile

    tiles = [range(k, k + 50) for k in range(9)] + [range(9, 10)]
    assert list(map_sharing(work, tiles, threads)) == tiles
    assert max(counts) <= threads


def test_a_failure_is_met_at_once_and_starts_no_tile_that_waits_for_threads():
    started, release, ended = [], threading.Event(), threading.Event()

    def work(tile, share):
        started.append(tile.start)
        if tile.start == 0:
            raise KeyboardInterrupt
        release.wait(30)
        ended.set()

    with pytest.raises(KeyboardInterrupt):  # the third tile needs both threads
        list(map_sharing(work, [range(k, k + 8) for k in range(3)], 2))
    assert not ended.is_set()
    early = list(started)
    release.set()
    time.sleep(0.05)
    assert sorted(started) == sorted(early)


def test_a_campaign_is_the_same_on_any_number_of_threads():
    scenario = closed_loop({"dispersions": {"chaser.mass": {"kind": "normal", "sigma": 80}}})
    alone, *others = (mcdisp.run(scenario, 600, threads=count) for count in (1, 2, 3, 64))
    assert np.count_nonzero(alone["status"])
    for other in others:
        assert other.equals(alone)
