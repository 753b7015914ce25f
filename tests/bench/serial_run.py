"""Time the serial part of a run: `serial_run.py GRAPH OUT KEYWORDS`, with the keywords as JSON.

The run is laid out for `threads` threads, but one does all the work. Whatever it does outside
`Threads` is serial. Inside, a loop that has work for only some of the threads, or whose longest
item takes more than its share, is serial in the part that would keep the others waiting. So the
write to a file counts, although another thread takes its checksum meanwhile. Waiting for the
interpreter lock, for memory and for a thread to wake is not seen.
"""

import json
import shutil
import sys
import time
import warnings

import numpy as np

import mpippr
from mpippr.cluster import threads as sharing
from mpippr.read import reading
from mpippr.read.sharing import Cursors
from mpippr.results.shards import ShardWriter


class Clock:
    def __init__(self, cores):
        self.cores, self.shared, self.writing = cores, 0.0, 0.0

    def note(self, seconds, on_all_cores):
        """By Amdahl's law, the shared part is what gives that time on all cores."""
        gain = seconds - max(on_all_cores, seconds / self.cores)
        self.shared += gain / (1 - 1 / self.cores)

    def share_among(self, threads, kernels, *arguments, work):
        count = min(len(kernels), threads.count, work // sharing._WORK_FOR_A_THREAD + 1)
        result, seconds = timed(kernels[0], np.array([0, count], np.int64), *arguments)
        self.note(seconds, seconds / count)
        return [result]

    def map(self, threads, function, items):
        runs = [timed(function, item) for item in items]
        seconds = [spent for _, spent in runs]
        self.note(sum(seconds), max(sum(seconds) / threads.count, *seconds, 0))
        return [result for result, _ in runs]

    def read(self, work, cursors, do, is_over):
        """One thread takes all of the reader's jobs. To find the next of a file is serial."""
        seconds = []
        shared = self.shared
        work(cursors, lambda *job: seconds.append(timed(do, *job)[1]), is_over)
        self.shared = shared
        self.note(sum(seconds), max(seconds, default=0))

    def write(self, method, *arguments):
        shared = self.shared
        result, seconds = timed(method, *arguments)
        self.writing += seconds - (self.shared - shared)
        return result


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def measure(graph, out, keywords):
    clock, work = Clock(keywords["threads"]), Cursors.work
    append, flush = ShardWriter.append, ShardWriter.flush
    shutil.rmtree(out, ignore_errors=True)
    mpippr.compute(([0], [1]), **keywords)  # which imports all that a run needs
    sharing.Threads.share_among = lambda *given, work: clock.share_among(*given, work=work)
    sharing.Threads.map = lambda *given: clock.map(*given)
    Cursors.work = lambda *given: clock.read(work, *given)
    ShardWriter.append = lambda *given: clock.write(append, *given)
    ShardWriter.flush = lambda *given: clock.write(flush, *given)
    # On so many cores, a checkpoint a minute comes after so many minutes of this thread's work,
    # and a round of reading takes in so many times as much.
    reading._ROUND_SECONDS *= clock.cores
    result = mpippr.compute(graph, out, checkpoint_seconds=60 * clock.cores, **keywords)
    seconds = result.info["seconds"]["total"]
    shutil.rmtree(out)
    return {"seconds": seconds, "serial": seconds - clock.shared, "writing": clock.writing}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))))
