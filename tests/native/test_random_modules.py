import pytest

from benchmarks.kernel.equivalence import verified
from benchmarks.kernel.random_packs import random_module


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [2, 10, 11])
def test_random_modules_pass_verify_in_float_and_fixed_point(seed):
    assert [found.failures for found in verified(random_module(seed))] == [(), ()]


def test_the_random_modules_hold_each_thing_that_only_a_module_can_have():
    packs = [random_module(seed) for seed in range(30)]
    assert {1, 16} <= {pack.spec.filter.modes for pack in packs}
    assert {0.1, 60} <= {pack.step_s for pack in packs}
    assert any(pack.spec.block for pack in packs) and any(pack.heaters for pack in packs)
    assert any(pack.parallel > 1 for pack in packs) and any(not pack.sensors for pack in packs)
    assert any(sink.flow_W_per_K for pack in packs for sink in pack.sinks)
    assert any(sensor.joint_K_per_A2 for pack in packs for sensor in pack.sensors)
