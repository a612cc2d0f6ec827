"""Several hosts, over `jax.distributed`. Each runs the same command; the first alone touches the run folder."""

import hashlib
import importlib.util
import os
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from ecgjax.errors import EcgjaxError

# A host that is silent for this long counts as dead, and the others end.
_HEARTBEAT_SECONDS = 20
# The first host scores the test examples and writes the report while the others wait to leave.
_FAREWELL_SECONDS = 3600


def join(coordinator: str | None = None, hosts: int | None = None, host_id: int | None = None) -> None:
    """Meet the other hosts: those given, or those of a Slurm step or a TPU pod. Alone, do nothing."""
    if jax.distributed.is_initialized():
        return
    options: dict[str, Any]
    if (coordinator, hosts, host_id) != (None, None, None):
        if coordinator is None or hosts is None or host_id is None:
            raise EcgjaxError("--coordinator, --hosts and --host-id go together. Give all three.")
        if not 0 <= host_id < hosts:
            raise EcgjaxError(f"--host-id must be from 0 to {hosts - 1}, not {host_id}.")
        if not coordinator.rpartition(":")[2].isdecimal() or ":" not in coordinator:
            raise EcgjaxError(f"--coordinator needs a port, as in {coordinator.split(':')[0]}:8476.")
        options = {"coordinator_address": coordinator, "num_processes": hosts, "process_id": host_id}
        options["cluster_detection_method"] = "deactivate"
        if coordinator.startswith(("127.", "localhost:", "[::1]")):
            options["coordinator_bind_address"] = coordinator
    elif int(os.environ.get("SLURM_NTASKS", 1)) > 1 and "SLURM_STEP_NODELIST" in os.environ:
        options = {"cluster_detection_method": "slurm"}
    elif _on_tpu():
        options = {}
    else:
        return
    # JAX's own handler for SIGTERM would swallow the signal on which training saves and stops.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        **options, heartbeat_timeout_seconds=_HEARTBEAT_SECONDS, shutdown_timeout_seconds=_FAREWELL_SECONDS
    )


def is_writer() -> bool:
    return jax.process_index() == 0


def from_writer(tree: Any) -> Any:
    """The first host's arrays on every host, so that only it needs to see the run folder."""
    return multihost_utils.broadcast_one_to_all(tree) if jax.process_count() > 1 else tree


def require_same(text: str, what: str) -> None:
    if jax.process_count() > 1:
        digests = multihost_utils.process_allgather(np.frombuffer(hashlib.sha256(text.encode()).digest(), np.int32))
        if (digests != digests[0]).any():
            raise EcgjaxError(f"the hosts differ in their {what}. Give each the same.")


def _on_tpu() -> bool:
    """JAX sets this variable when it finds a TPU; a pod of one host joins only itself."""
    return importlib.util.find_spec("libtpu") is not None and "TPU_ML_PLATFORM" in os.environ
