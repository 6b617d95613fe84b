"""A store larger than memory on a small cluster: python benchmarks/cluster.py FOLDER

It writes 8 GB to a temporary store in FOLDER, and removes it afterwards.
"""

import argparse
import os
import signal
import tempfile
import threading
import time

import dask.array
import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import snjax  # noqa: F401
from timing import heading, row, seconds

DAYS, SIDE, CHUNK = 30_000, 260, 120


def write_store(path: str) -> None:
    noise = dask.array.random.default_rng(0).standard_normal(
        (DAYS, SIDE, SIDE), chunks=(CHUNK, -1, -1), dtype="float32"
    )
    warming = (np.arange(DAYS)[:, None, None] > DAYS / 2) * np.linspace(0, 0.05, SIDE, dtype="float32")
    xr.Dataset({"tas": (("time", "y", "x"), 280 + noise + warming)}).to_zarr(path, zarr_format=2)


def measure(path: str) -> None:
    data = xr.open_zarr(path).tas
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1.5GB", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        results = []
        mean, test = seconds(
            data.mean("time").compute, lambda: results.append(data.sncusum.test().compute()), repeats=1
        )
        row(
            f"{data.nbytes / 1e9:.1f} GB on two workers of 1.5 GB",
            f'{test / mean:.2f} x `da.mean("time")` ({test:.0f} s)',
        )

        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(test / 2, os.kill, (victim, signal.SIGKILL)).start()
        after = data.sncusum.test().compute()
        killed = victim not in client.run(os.getpid).values()
        row(
            "with a worker killed half-way",
            f"{'identical' if after.identical(results[0]) else 'DIFFERENT'}{'' if killed else ', but none died'}",
        )

        start = time.perf_counter()
        data.sncusum.locate().compute()
        locate = time.perf_counter() - start
        row("`locate`, which must bring each series together", f'{locate / mean:.0f} x `da.mean("time")`')

    in_memory = data.load().sncusum.test()
    row("largest distance from the p-values in memory", f"{float(abs(in_memory.pvalue - after.pvalue).max()):.1g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    with tempfile.TemporaryDirectory(dir=parser.parse_args().folder) as folder:
        heading("cpu")
        write_store(f"{folder}/tas.zarr")
        measure(f"{folder}/tas.zarr")
