"""`test` and `segment` on real records whose breaks are known: python benchmarks/known_breaks.py DATA"""

from collections.abc import Iterator
from typing import Any

import xarray as xr

import snjax
from report import IMAGES, data_folder, publish


def changes(record: xr.DataArray, date_format: str, **options: Any) -> str:
    """The date of each change, and in brackets its size."""
    found = record.sncusum.segment(memory="auto", **options).dropna("change", subset=["time"])
    dates = found.time.to_index().strftime(date_format)
    return (
        ", ".join(f"{date} ({shift:+.2f})" for date, shift in zip(dates, found["shift"].values, strict=True)) or "none"
    )


def rows(name: str, record: xr.DataArray) -> Iterator[list[str]]:
    annual = record.resample(time="YS").mean()
    for values, x, period, date_format in (("all", record, "year", "%Y-%m"), ("annual means", annual, None, "%Y")):
        tested = x.sncusum.test(memory="auto", period=period)
        if tested.status == snjax.Status.TOO_SHORT:
            yield [name, values, "too short", "", ""]
        else:
            found = (changes(x, date_format, period=period, model=model) for model in ("step", "linear-step"))
            yield [name, values, f"{float(tested.pvalue):.2g}", *found]


if __name__ == "__main__":
    folder = data_folder(__doc__) / "climate"
    stations, forest = xr.load_dataset(folder / "rhtests_examples.nc"), xr.load_dataarray(folder / "harvest_ndvi.nc")
    records = {
        "example 1": stations.example1,
        "example 2": stations.example2,
        "example 2 less its reference": stations.example2 - stations.reference2,
        "plantation": forest,
    }
    heads = ["Record", "Values", "p of `test`", "Steps", '`model="linear-step"`']
    publish("breaks", heads, (row for each in records.items() for row in rows(*each)))
    ax = forest.assign_attrs(long_name="NDVI").sncusum.plot(model="linear-step", period="year", memory="auto")
    ax.figure.savefig(IMAGES / "felling.png")
