"""Several tables: are they the parts of one record, or one for each station?"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from snjax._io.join import join
from snjax._io.reading import MOST_REPEATED, Reading, listing
from snjax._io.table.long import spread


def are_stations(tables: Mapping[Path, xr.Dataset]) -> bool:
    """Say whether the tables are separate stations: they name different stations or series, or share their times."""
    if len(tables) < 2 or not all("time" in table.coords for table in tables.values()):
        return False
    if len({table.time.dtype.kind == "M" for table in tables.values()}) > 1:
        return False
    names = {(table["value"].attrs.get("station"), *sorted(table.series.values)) for table in tables.values()}
    shared = pd.Index(np.concatenate([np.unique(table.time) for table in tables.values()])).duplicated().mean()
    stations, columns = {station for station, *_ in names}, [column for _, *each in names for column in each]
    return bool(len(stations) > 1 or shared > MOST_REPEATED or (len(names) > 1 and len(set(columns)) == len(columns)))


def side_by_side(tables: Mapping[Path, xr.Dataset], reading: Reading) -> xr.Dataset:
    """Combine the tables of several stations into one Dataset.

    A series is named after the station in its table, or else after its file. The files of one station are joined in
    time.
    """
    stems = [path.name.partition(".")[0] for path in tables]
    stems = stems if len(set(stems)) == len(stems) else [str(path.with_suffix("")) for path in tables]
    pieces: dict[str, list[xr.DataArray]] = {}
    for stem, table in zip(stems, tables.values(), strict=True):
        pieces.setdefault(table["value"].attrs.get("station", stem), []).append(table["value"])
    records = {station: join(each, "time", reading) for station, each in pieces.items()}
    columns = [str(name) for record in records.values() for name in record.series.values]
    single, distinct = len(set(columns)) == 1, len(set(columns)) == len(columns)
    rows = [
        (station if single else str(series.series.item()) if distinct else f"{station} {series.series.item()}", series)
        for station, record in records.items()
        for series in record
    ]
    labels = np.repeat(np.array([name for name, _ in rows], object), [series.size for _, series in rows])
    values, times = (np.concatenate(each) for each in zip(*((s.values, s.time.values) for _, s in rows), strict=True))
    table, steps = spread(pd.DataFrame({"value": values}), labels, times)
    reading.note(f"a table for each station ({listing(records)})")
    time = ("time", steps, rows[0][1].time.attrs)
    return xr.Dataset(
        {"value": (("series", "time"), table.to_numpy().T)}, {"series": table.columns.to_numpy(str), "time": time}
    )
