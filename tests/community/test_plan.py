"""What is checked before a simulation runs."""

import jax

from tests.community.cases import village
from vivax_jax.community.individual.engine import memory_needed
from vivax_jax.community.simulate import make_plan


def test_the_memory_estimate_follows_the_work_and_not_the_devices(monkeypatch):
    def for_people(replicates, devices):
        plan = make_plan(village(), ["none", "tq_5"], 1, 1, replicates, 0, None, None, None, False)
        with monkeypatch.context() as patch:
            patch.setattr(jax, "device_count", lambda: devices)
            return memory_needed(plan)

    assert for_people(1, devices=2) == for_people(1, devices=64)
    assert for_people(8, devices=64) == 8 * for_people(1, devices=64)
    assert for_people(1000, devices=2) == for_people(2000, devices=2) < for_people(1000, devices=64)
