"""Time and memory of a run in a fresh process, with all its workers."""

import multiprocessing
import shutil
import sys
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits


def measure(work, session, memory=True):
    """Figures for ``work(session, out)``, and the spike trains that it returns.

    Watching `memory` takes about an eighth of a core, which slows a run that uses them all.
    """
    context, out = multiprocessing.get_context("spawn"), session.with_name("results")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(work, session, out, sender))
    child.start()
    watched, peak = psutil.Process(child.pid), 0
    while not receiver.poll(0.25):
        if not child.is_alive():
            raise RuntimeError(f"{work} failed.")
        if memory:
            peak = max(peak, sum(map(_memory, [watched, *watched.children(recursive=True)])))
    figures, trains = receiver.recv()
    child.join()
    shutil.rmtree(out)
    figures |= {"peak MB": peak / 1e6, "units": len(trains)}
    # Runs take minutes, and a later one may fail.
    print(", ".join(f"{name} {value:.1f}" for name, value in figures.items()), file=sys.stderr, flush=True)
    return pd.Series(figures), trains


def _memory(process):
    """Resident bytes. On Linux, pages that processes share count once."""
    with suppress(psutil.Error):
        memory = process.memory_full_info()
        return getattr(memory, "pss", memory.rss)
    return 0


def _child(work, session, out, sender):
    # A spawned process would spawn its own workers too, which import and compile anew, unlike a user's.
    multiprocessing.set_start_method(None, force=True)
    start, log = time.time(), session.with_name("compiling.txt")
    from numba.core import event

    class Log(event.Listener):
        """Writes to a file, so that forked workers are counted too."""

        def on_start(self, _, step=1):
            with log.open("a", encoding="utf-8") as file:
                print(time.time(), step, file=file)

        def on_end(self, _):
            self.on_start(_, step=-1)

    log.write_text(f"{start} 0\n", encoding="utf-8")
    with threadpool_limits(1), event.install_listener("numba:compile", Log()):
        trains = work(session, out)
    seconds, cpu_s = time.time() - start, sum(psutil.Process().cpu_times()[:4])
    when, step = np.loadtxt(log, ndmin=2).T
    order = np.argsort(when)
    compiling_s = np.diff(when[order])[np.cumsum(step[order])[:-1] > 0].sum()
    sender.send(({"s": seconds, "compiling s": compiling_s, "CPU %": 100 * cpu_s / seconds}, trains))
