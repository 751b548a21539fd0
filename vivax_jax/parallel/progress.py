"""Progress bars."""

import jax
from tqdm.auto import tqdm


def progress_bar(total: int, description: str, show: bool | None) -> tqdm:
    """With `show=None`, a bar on a terminal and nothing in a log. Of several processes only the first shows one."""
    hidden = True if jax.process_index() else None if show is None else not show
    return tqdm(total=total, desc=description, disable=hidden, leave=False)
