"""Take in a labelled result that a user hands back.

It may have been merged with the result of another function, or have lost variables or attributes. What can be done with
it therefore depends on the fields that it has, and not only on the function that its attributes name.
"""

from typing import Any

import xarray as xr

from snjax._labelled.catalogue import usual_analyses


def result_fields(result: Any, taker: str) -> xr.Dataset:
    """The result of one variable, computed, with its fields under their plain names."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(
            f"{taker} takes a whole labelled result, such as that of snjax.eeg.band_power(raw).sncusum.locate(), "
            f"not {type(result).__name__}"
        )
    prefixes = [str(name).removesuffix("status") for name in result if str(name).endswith("_status")]
    if len(prefixes) > 1:
        raise ValueError(f"{taker} takes the result of one variable: use ds[{prefixes[0][:-1]!r}].sncusum")
    return result.rename({name: str(name).removeprefix("".join(prefixes)) for name in result}).compute()


def change_label_name(result: xr.Dataset) -> str | None:
    """The name of the variable that dates the changes, or None if the result has no positions of changes."""
    source, dim = str(result.attrs.get("source")), result.attrs.get("dim", "time")
    for analysis in sorted(usual_analyses(), key=lambda each: f"snjax.{each.name}" != source):  # its own comes first
        if analysis.change and analysis.change in result:
            return analysis.label_name(analysis.change, dim)
    return None
