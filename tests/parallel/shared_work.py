"""Work for `test_machines`: python -m tests.parallel.shared_work FOLDER [ADDRESS PROCESS]"""

import sys
import time
from pathlib import Path

import vivax_jax as vx

import jax  # isort: skip

from tests.community import cases
from tests.inference import studies


def results():
    setting, campaign = vx.transmission.Setting(0.25, population=100), vx.transmission.Campaign([10, 20, 40])
    return {
        "batch": studies.batch(dict(list(studies.STUDIES.items())[:3]), keep_draws=3),
        "campaign": vx.transmission.simulate(setting, campaign, replicates=300, horizon=100),
        "community": cases.simulate(replicates=3),
    }


class Slowly:
    """A fit that takes as long as it is told."""

    def __init__(self):
        self.posterior, self.done_here = studies.fit(), []

    def __call__(self, _, *, seed, seconds):
        time.sleep(seconds)
        self.done_here.append(seconds)
        return self.posterior


def slow_jobs_done_here():
    """Every other job is slow, so dealing them out in turn would give one process all of those."""
    fit = Slowly()
    batch = studies.quietly(vx.fit_batch, fit, range(6), cases=[{"seconds": 0}, {"seconds": 1}])
    assert len(batch.table("fits")) == 12
    return sum(fit.done_here)


def main(folder, address=None, process=0):
    if address:
        jax.distributed.initialize(
            address, 2, int(process), cluster_detection_method="deactivate", coordinator_bind_address=address
        )
    for name, result in results().items():
        result.save(Path(folder, f"{name} {jax.device_count()} {process}.nc"))
    print(f"{slow_jobs_done_here() if address else 0} slow jobs")
    for work in (studies.batch, cases.simulate) if address else ():
        try:
            work(seed=int(process))
        except vx.InputError as error:
            print(error)


if __name__ == "__main__":
    main(*sys.argv[1:])
