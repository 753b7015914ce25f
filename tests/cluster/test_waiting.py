"""The naps, against a clock and a request that are imitated."""

import pytest

from mpippr.cluster import waiting

TEST_SECONDS = 1e-6


class Clock:
    """Stands for the time module, on a core of which the rank gets a share."""

    def __init__(self, share):
        self.share, self.now, self.cpu_time = share, 0.0, 0.0
        self.running = self.napped = 0.0  # since the test last reset them
        self.overhead = 5e-5  # of each nap

    def monotonic(self):
        return self.now

    def thread_time(self):
        return self.cpu_time

    def sleep(self, seconds):
        self.now += seconds + self.overhead
        self.napped += seconds + self.overhead

    def run(self):
        self.now += TEST_SECONDS / self.share
        self.cpu_time += TEST_SECONDS
        self.running += TEST_SECONDS


class Request:
    """Moves one piece in each test, as MPICH does, and is not complete before a certain time."""

    def __init__(self, clock, pieces=1, seconds=0.0):
        self.clock, self.pieces, self.end = clock, pieces, clock.now + seconds

    def Test(self):
        self.clock.run()
        self.pieces -= 1
        return self.pieces <= 0 and self.clock.now >= self.end


def waiter_on(monkeypatch, share):
    clock = Clock(share)
    monkeypatch.setattr(waiting, "time", clock)
    waiter = waiting.Waiter()
    waiter.for_data(Request(clock, seconds=0.2))
    clock.napped = clock.running = 0.0
    return waiter, clock


def test_a_rank_with_its_own_core_never_naps_while_data_flows(monkeypatch):
    waiter, clock = waiter_on(monkeypatch, share=1)
    waiter.for_data(Request(clock, pieces=200_000))
    assert clock.napped == 0


def test_a_rank_on_a_shared_core_gives_way_but_keeps_the_data_flowing(monkeypatch):
    waiter, clock = waiter_on(monkeypatch, share=0.5)
    waiter.for_data(Request(clock, pieces=200_000))
    assert 0 < clock.napped < clock.running / 2


@pytest.mark.parametrize("share", [1, 0.5])
def test_a_long_wait_for_a_late_rank_is_slept_and_ends_in_time(monkeypatch, share):
    waiter, clock = waiter_on(monkeypatch, share)
    late = Request(clock, seconds=3)
    waiter.for_ranks(late)
    assert clock.running < 0.04
    assert clock.now < late.end + 0.002


def test_a_rank_that_wakes_late_from_its_naps_stops_polling(monkeypatch):
    """With many ranks on a core, most of the waiting for it happens at the end of a nap."""
    waiter, clock = waiter_on(monkeypatch, share=1)
    clock.overhead = 5e-3
    waiter.for_ranks(Request(clock, seconds=0.2))
    clock.running = 0.0
    waiter.for_ranks(Request(clock, seconds=0.004))
    assert clock.running < 1e-4
