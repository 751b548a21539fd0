"""A check that some code reuses what has been compiled."""

import contextlib

import jax

# JAX reports this for each program that it has not got in memory, even if its cache on disk then supplies it.
_COMPILED = "/jax/core/compile/backend_compile_duration"


@contextlib.contextmanager
def no_compilation():
    """Fail if any thread compiles anything, even a lone operation."""
    names = []

    def note(event, seconds, **details):
        if event == _COMPILED:
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert not names, f"It compiled {names}."
