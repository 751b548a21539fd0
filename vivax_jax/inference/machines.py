"""What processes joined by `jax.distributed` tell each other. With one process, nothing."""

import json
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from vivax_jax.errors import InputError


def from_everyone(value: Any) -> list[Any]:
    """Each process's `value`, in their order. It must be what JSON can hold, and all must call this."""
    if jax.process_count() == 1:
        return [value]
    own = np.frombuffer(json.dumps(value).encode(), np.uint8)
    lengths = multihost_utils.process_allgather(np.int32(len(own)))
    padded = np.pad(own, (0, (1 << int(lengths.max()).bit_length()) - len(own)))
    rows = multihost_utils.process_allgather(padded)
    return [json.loads(row[:length].tobytes()) for row, length in zip(rows, lengths, strict=True)]


def require_agreement(description: Any) -> None:
    """Shares of different jobs would add up to a result that belongs to none."""
    first, *others = from_everyone(description)
    if any(each != first for each in others):
        raise InputError(
            "The processes were given different data or settings. They share the work among themselves, so each "
            "must make the same call, with the same seed."
        )
