"""Take in a labelled result that a user hands back."""

from typing import Any

import xarray as xr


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
