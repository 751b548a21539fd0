"""Work for `test_machines`: python -m tests.inference.shared_work FOLDER [ADDRESS PROCESS]"""

import sys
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


def main(folder, address=None, process=0):
    if address:
        jax.distributed.initialize(
            address, 2, int(process), cluster_detection_method="deactivate", coordinator_bind_address=address
        )
    for name, result in results().items():
        result.save(Path(folder, f"{name} {jax.device_count()} {process}.nc"))
    for work in (studies.batch, cases.simulate) if address else ():
        try:
            work(seed=int(process))
        except vx.InputError as error:
            print(error)


if __name__ == "__main__":
    main(*sys.argv[1:])
