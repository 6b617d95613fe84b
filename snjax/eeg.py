"""From a recording to band power, and from a result to MNE's annotations and a scalp map."""

from snjax._labelled.annotations import annotations
from snjax._labelled.band_power import band_power
from snjax._plots.topomap import topomap

__all__ = ["annotations", "band_power", "topomap"]
