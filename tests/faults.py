"""Make the Nth write, fsync or rename fail.

As a script: `faults.py RANK N kill|full|memory|bug|SIGNAME ARGUMENTS...` runs the mpippr command.
"""

import errno
import os
import signal
import sys
from unittest import mock

from mpippr.results.shards import ShardWriter
from mpippr.support import files


class Faults:
    """While entered, counts operations and calls `fail` in place of number `fatal`.

    `watch` is called before each, and sees what a kill at that moment would leave.
    """

    def __init__(self, fatal, fail, watch=lambda: None):
        self.fatal, self.fail, self.watch, self.seen = fatal, fail, watch, []

    def counted(self, name, operation):
        def call(*args):
            self.seen.append(name)
            self.watch()
            if len(self.seen) == self.fatal:
                self.fail()
            return operation(*args)

        return call

    def __enter__(self):
        start = files.Draft.__init__

        def start_counted(draft, folder):
            start(draft, folder)
            draft.file.write = self.counted("write", draft.file.write)

        self.patches = [
            mock.patch.object(files.Draft, "__init__", start_counted),
            mock.patch("os.fsync", self.counted("fsync", os.fsync)),
            mock.patch("os.replace", self.counted("rename", os.replace)),
        ]
        for patch in self.patches:
            patch.start()
        return self

    def __exit__(self, *_):
        for patch in self.patches:
            patch.stop()


def interrupted_at_first_rows():
    """While entered, Ctrl-C comes with an engine's rows, so the job has something to save."""
    append = ShardWriter.append

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        append(*arguments)

    return mock.patch.object(ShardWriter, "append", interrupted)


def full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


FAILURES = {
    "full": full,
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "memory": lambda: bytearray(1 << 60),
    "bug": lambda: 1 / 0,
    **{
        name: lambda n=name: signal.raise_signal(signal.Signals[n])
        for name in signal.Signals.__members__
    },
}

if __name__ == "__main__":
    from mpippr.cli.main import main
    from mpippr.cluster.launch import launched

    rank, fatal, kind, *arguments = sys.argv[1:]
    with Faults(int(fatal) if launched()[0] == int(rank) else 0, FAILURES[kind]):
        sys.exit(main(arguments))
