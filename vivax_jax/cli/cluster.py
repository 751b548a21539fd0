"""Join the other processes of a cluster job, which the library leaves to its caller."""

import os
import sys
from typing import Any

from vivax_jax.errors import InputError


def join_other_processes() -> None:
    """Those of a job under Slurm or Open MPI. Only the first prints results."""
    import jax

    if not jax.distributed.is_initialized():
        place = _place_under_open_mpi_5()
        try:
            jax.distributed.initialize(**place)
        except ValueError as error:
            raise InputError(
                f"--distributed found no job to join ({error}). Start the command with srun or mpirun, or leave it out."
            ) from None
    if jax.process_index():
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115


def _place_under_open_mpi_5() -> dict[str, Any]:
    """JAX finds the job by itself under Slurm and earlier versions, but version 5 does not say where to meet."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ or "OMPI_MCA_orte_hnp_uri" in os.environ:
        return {}
    if "JAX_COORDINATOR_ADDRESS" not in os.environ:
        raise InputError(
            "Under Open MPI 5, --distributed must be told the first process's host and a free port there. "
            "Start it as: mpirun -x JAX_COORDINATOR_ADDRESS=HOST:PORT vivax ..."
        )
    size, rank, local_rank = (int(os.environ[f"OMPI_COMM_WORLD_{name}"]) for name in ("SIZE", "RANK", "LOCAL_RANK"))
    return {
        "num_processes": size,
        "process_id": rank,
        "local_device_ids": [local_rank],
        "cluster_detection_method": "deactivate",
    }
