"""`python -m benchmarks.slot_costs CASE` prints the seconds of a warm slot's dispatch and simulation."""

import json
import sys
import time

import numpy as np

from studies.experiment import RunOptions, prepare
from studies.loop import SlotDispatcher, SlotSimulator


def slot_costs(case: str) -> list[float]:
    experiment = prepare(case, RunOptions(hours=1.5))
    dispatcher, simulator = SlotDispatcher(experiment, None), SlotSimulator(experiment, None)
    times = []
    for slot in range(experiment.options.slots):
        start = time.perf_counter()
        claim = dispatcher.claim(slot)
        middle = time.perf_counter()
        simulator.record(claim)
        times.append((middle - start, time.perf_counter() - middle))
    return np.median(times[1:], axis=0).tolist()


if __name__ == "__main__":
    print(json.dumps(slot_costs(sys.argv[1])))
