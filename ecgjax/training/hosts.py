"""Several hosts, over `jax.distributed`. Each runs the same command; the first alone touches the run folder."""

import hashlib
import importlib.util
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from ecgjax.config.sections import Config
from ecgjax.data.shares import Share
from ecgjax.datasets import dataset_info, target_names
from ecgjax.errors import EcgjaxError, option
from ecgjax.terminal import log

# A host that is silent for this long counts as dead, and the others end.
_HEARTBEAT_SECONDS = 30
# The first host scores the test examples and writes the report while the others wait to leave.
_FAREWELL_SECONDS = 3600
# Hosts that are all alive may still wait for each other for ever. No exchange may take longer than this.
_STALL_VARIABLE, _STALL_SECONDS = "ECGJAX_STALL_SECONDS", 300
_GPU_VARIABLES = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES")


def join(coordinator: str | None = None, hosts: int | None = None, host_id: int | None = None) -> None:
    """Meet the other hosts: those given, or those of a Slurm step or a TPU pod. Alone, do nothing."""
    if not jax.distributed.is_initialized():
        options = _cluster_options(coordinator, hosts, host_id)
        if options is None:
            return
        _stall_seconds()  # a wrong value is refused before the others are kept waiting
        # JAX's own handler for SIGTERM would swallow the signal on which training saves and stops.
        jax.config.update("jax_enable_preemption_service", False)
        jax.distributed.initialize(
            **options, heartbeat_timeout_seconds=_HEARTBEAT_SECONDS, shutdown_timeout_seconds=_FAREWELL_SECONDS
        )
    # JAX writes the Python call stack into each program. With JAX 0.12.1 on CPUs, hosts whose programs differ in
    # nothing but that stack never meet in a collective, and the first host comes by other lines than the rest.
    jax.config.update("jax_traceback_in_locations_limit", 0)


def _cluster_options(coordinator: str | None, hosts: int | None, host_id: int | None) -> dict[str, Any] | None:
    """The arguments of `jax.distributed.initialize`, or None for a host that is alone."""
    options: dict[str, Any]
    if (coordinator, hosts, host_id) != (None, None, None):
        if coordinator is None or hosts is None or host_id is None:
            raise EcgjaxError(
                f"{option('coordinator')}, {option('hosts')} and {option('host_id')} go together. Give all three."
            )
        if not 0 <= host_id < hosts:
            raise EcgjaxError(f"{option('host_id')} must be from 0 to {hosts - 1}, not {host_id}.")
        if not coordinator.rpartition(":")[2].isdecimal() or ":" not in coordinator:
            raise EcgjaxError(f"{option('coordinator')} needs a port, as in {coordinator.split(':')[0]}:8476.")
        options = {"coordinator_address": coordinator, "num_processes": hosts, "process_id": host_id}
        options["cluster_detection_method"] = "deactivate"
        if coordinator.startswith(("127.", "localhost:", "[::1]")):
            options["coordinator_bind_address"] = coordinator
        return options
    if int(os.environ.get("SLURM_NTASKS", 1)) > 1 and "SLURM_STEP_NODELIST" in os.environ:
        # JAX gives a node's task N its GPU N, and NCCL fails to reach a GPU of the node that is hidden from a task.
        tasks = int(os.environ["SLURM_NTASKS"]) / int(os.environ.get("SLURM_STEP_NUM_NODES", 1))
        visible = [len(os.environ[name].split(",")) for name in _GPU_VARIABLES if os.environ.get(name)]
        if visible and min(visible) < tasks and "JAX_LOCAL_DEVICE_IDS" not in os.environ:
            raise EcgjaxError(
                "each task must see a GPU for every task of its node, which --gpus-per-task prevents. Launch as in: "
                "srun --ntasks-per-node 4 --gpus-per-node 4 --gpu-bind=none"
            )
        return {"cluster_detection_method": "slurm"}
    return {} if _tpu_workers() > 1 else None


@contextmanager
def deadline(exchange: str) -> Iterator[None]:
    """End this process with a message if the block, which waits for other hosts, does not finish in time."""
    if jax.process_count() == 1:
        yield
        return
    seconds = _stall_seconds()

    def give_up() -> None:
        log.error(
            f"host {jax.process_index()} has waited {seconds:g} s for the others at {exchange}, and gives up. Check "
            f"the network, and start all hosts again with {option('resume', True)}. If they are only slow, "
            f"raise ${_STALL_VARIABLE}."
        )
        os._exit(1)  # the main thread is blocked inside XLA, where no exception reaches it

    timer = threading.Timer(seconds, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def is_writer() -> bool:
    return jax.process_index() == 0


def from_writer(tree: Any) -> Any:
    """Send the first host's arrays to every host, so that only the first needs to see the run folder."""
    if jax.process_count() == 1:
        return tree
    with deadline("the exchange of the first weights"):
        return multihost_utils.broadcast_one_to_all(tree)


def share_for(config: Config) -> Share | None:
    """Give this host's share of the data, or None if it is alone or the run makes examples from all the records."""
    augment, data = config.augment, config.data
    needs_all = augment.variants or augment.splices or augment.altered_hours or config.second_stage or data.sources
    is_dense = any(
        label_set.dense and label_set.name in target_names(data) for label_set in dataset_info(data).label_sets
    )
    if jax.process_count() == 1 or needs_all or is_dense or not dataset_info(data).files:
        return None
    return Share(jax.process_index(), jax.process_count(), _exchange)


def _exchange(own: bytes) -> list[bytes]:
    """Give every host the bytes of all. They are padded to a power of two, since each size is compiled."""
    with deadline("the exchange of their examples"):
        sizes = multihost_utils.process_allgather(np.int32(len(own)))
        padded = np.frombuffer(own.ljust(1 << int(sizes.max()).bit_length()), np.uint8)
        return [
            row[:size].tobytes() for row, size in zip(multihost_utils.process_allgather(padded), sizes, strict=True)
        ]


def require_same(text: str, what: str) -> None:
    if jax.process_count() > 1:
        digest = np.frombuffer(hashlib.sha256(text.encode()).digest(), np.int32)
        with deadline(f"the comparison of their {what}"):
            digests = multihost_utils.process_allgather(digest)
        if (digests != digests[0]).any():
            raise EcgjaxError(f"the hosts differ in their {what}. Give each the same.")


def _stall_seconds() -> float:
    text = os.environ.get(_STALL_VARIABLE, str(_STALL_SECONDS))
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < threading.TIMEOUT_MAX:
        raise EcgjaxError(f"${_STALL_VARIABLE} must be a number of seconds above 0, not {text!r}.")
    return seconds


def _tpu_workers() -> int:
    """How many hosts this TPU has, by the variables of a cluster or else by JAX's own inquiry. 0 without a TPU."""
    if importlib.util.find_spec("libtpu") is None or "TPU_ML_PLATFORM" not in os.environ:  # JAX sets it on a TPU
        return 0
    if listed := os.environ.get("TPU_PROCESS_ADDRESSES") or os.environ.get("TPU_WORKER_HOSTNAMES"):
        return len(listed.split(",")) * int(os.environ.get("MEGASCALE_NUM_SLICES") or 1)
    # JAX has no public way to ask this before the hosts have joined.
    from jax._src.clusters.cloud_tpu_cluster import GceTpuCluster

    try:
        return GceTpuCluster.get_process_count() if GceTpuCluster.is_env_present() else 1
    except (OSError, RuntimeError):  # a notebook's machine need not answer
        return 1
