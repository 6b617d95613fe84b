"""The backend protocol: subclass `Backend`, and register it under the entry-point group `snjax.backends`."""

from snjax._core.arrays import Array, Fields
from snjax._core.job import Job
from snjax._run.backend import Backend

__all__ = ["Array", "Backend", "Fields", "Job"]
