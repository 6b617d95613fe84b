"""Send a large NumPy batch to an accelerator in slabs, and run both halves of a job there.

The host could not prepare the series as fast as the device tests them.
"""

import math

import jax
import numpy as np

from snjax.backend import Array, Backend, Fields, Job
from snjax_jax._device import apply_in_place
from snjax_jax._modes import chosen_devices, no_mesh, on_cpu, usual_modes
from snjax_jax._tiles import equal_parts, most_lanes

FEWEST_UPLOADED = 2**24
"""The host prepares a batch of fewer values. It needs no compilation for each size of batch."""


def is_worth_uploading(job: Job, *arrays: Array) -> bool:
    """Whether the data is plain float32, large, and all wanted. A caller's functions may need NumPy arrays."""
    plain = arrays[0].ndim > 1 and all(type(x) is np.ndarray and x.dtype == np.float32 for x in arrays)
    return plain and arrays[0].size >= FEWEST_UPLOADED and not (job.sparse or job.functions or on_cpu())


def apply_in_slabs(backend: Backend, job: Job, *arrays: Array) -> Fields:
    """The job's fields for arrays shaped `(time, *batch)`. The batch is cut along its first axis."""
    length, count, *others = arrays[0].shape
    step = equal_parts(count, max(1, most_lanes(job, length) // math.prod(others)))
    slabs = []
    with jax.transfer_guard("allow"), jax.core.eval_context(), usual_modes(), no_mesh():
        for done in range(0, count, step):
            start = min(done, count - step)  # the last slab overlaps the one before, and so has the same shape
            uploaded = jax.device_put([x[:, start : start + step] for x in arrays], chosen_devices()[0])
            fields = jax.device_get(apply_in_place(backend, job, False, *uploaded))
            slabs.append({name: x[..., done - start :, *[slice(None)] * len(others)] for name, x in fields.items()})
    joined = {name: np.concatenate([slab[name] for slab in slabs], -1 - len(others)) for name in slabs[0]}
    return {name: x.astype(job.stored_type(name, x, 1 + len(others))) for name, x in joined.items()}
