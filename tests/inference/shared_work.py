"""Work for `test_machines`: python -m tests.inference.shared_work FOLDER [ADDRESS PROCESS]"""

import sys
from pathlib import Path

import vivax_jax as vx

import jax  # isort: skip

from tests.inference import studies


def results():
    return {"batch": studies.batch(keep_draws=3)}


def main(folder, address=None, process=0):
    if address:
        jax.distributed.initialize(
            address, 2, int(process), cluster_detection_method="deactivate", coordinator_bind_address=address
        )
    for name, result in results().items():
        result.save(Path(folder, f"{name} {jax.device_count()} {process}.nc"))
    if address:
        try:
            studies.batch(seed=int(process))
        except vx.InputError as error:
            print(error)


if __name__ == "__main__":
    main(*sys.argv[1:])
