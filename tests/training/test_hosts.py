import jax
import pytest

from ecgjax.training import hosts


class Joined(Exception):
    pass


@pytest.mark.parametrize(("visible", "devices"), [("0", [0]), ("GPU-7f3a", [0]), ("0,1,2,3", None)])
def test_a_slurm_task_that_sees_one_gpu_asks_for_that_one(monkeypatch, visible, devices):
    def initialize(local_device_ids=None, **_):
        raise Joined(local_device_ids)

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    step = {"SLURM_NTASKS": "4", "SLURM_STEP_NODELIST": "127.0.0.1", "SLURM_LOCALID": "3"}
    for name, value in (step | {"CUDA_VISIBLE_DEVICES": visible}).items():
        monkeypatch.setenv(name, value)
    with pytest.raises(Joined) as joined:
        hosts.join()
    assert joined.value.args == (devices,)
