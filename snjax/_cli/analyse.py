"""The commands that analyse files, each of which calls the accessor's method of its name."""

import contextlib
import inspect
import sys
from argparse import Namespace
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from snjax._api.changes import warn_of_flaws
from snjax._api.data import listed
from snjax._api.noise import leaves_memory_open
from snjax._api.untested import WarningIfUntested
from snjax._cli import eeg
from snjax._cli.covariates import Source, read_covariates, without_covariates
from snjax._cli.gaps import on_gaps
from snjax._cli.monitor import starting_keywords, without_empty_end
from snjax._cli.shapes import on_shapes
from snjax._cli.summary import describe, say
from snjax._cli.weights import read_weights, weights_source
from snjax._core.extras import require
from snjax._io.annotations import ANNOTATIONS, write_annotations
from snjax._io.find import find_files
from snjax._io.outputs import Outputs
from snjax._io.read import blaming, open_data
from snjax._io.reading import Reading, listing
from snjax._io.write import RESULTS, write_result
from snjax._labelled.analysis import Analysis
from snjax._labelled.catalogue import analysis_for
from snjax._labelled.monitoring import warn_of_lost_variables
from snjax._labelled.relabel import combine, series_variables
from snjax._labelled.time_axis import time_dimension
from snjax._plots.figure import PICTURE_FORMATS, write_picture
from snjax._plots.joint import write_joint_picture
from snjax._stats.changes.segment import Flaw


def analyse(args: Namespace, **drawn: Any) -> None:
    """Read the files, run the analysis, print its summary and write the outputs.

    The keywords in `drawn` are passed only to the picture, and not to the analysis.
    """
    paths = find_files(args.files)
    options = _given(args, args.keywords)
    analysis = analysis_for(args.command, options)
    controls = find_files(options["control"]) if "control" in options else []
    suffixes = {args.output: RESULTS, args.plot: PICTURE_FORMATS, args.annotations: ANNOTATIONS}
    sources = [Source.of(text) for text in options.get("covariates", ())]
    weights = weights_source(options["weights"]) if "weights" in options else None
    further = [each.path for each in (*sources, weights) if each and each.path] + listed(options.get("resume"))
    outputs = Outputs(suffixes, [*paths, *controls, *further], args.overwrite)
    eeg.check(args, paths)
    options |= starting_keywords(options)

    cluster = None if args.scheduler is None else require("distributed", "io").Client(args.scheduler, timeout=10)
    with cluster or contextlib.nullcontext() as client, WarningIfUntested() as statuses:
        reading = Reading(**_given(args, args.choices))
        data, dim = open_data(paths, reading, lazy=client is not None)
        say(f"Read {paths[0] if len(paths) == 1 else f'{len(paths):,} files'}: {data.read_as}.")
        if sources:
            options["covariates"] = read_covariates(sources, data, paths, reading)
            data = without_covariates(data, sources)
        if weights:
            options["weights"] = read_weights(weights, data, paths[0], reading, options.get("joint", ()))
        names = series_variables(data, time_dimension(data, dim))
        data = eeg.in_bands(data, names, dim, args)
        _check_replicates(analysis, data[names], dim, options)
        if "history" in args.keywords:
            data = without_empty_end(data, names, dim)
        if "resume" in options:
            warn_of_lost_variables(options["resume"], names)
        if controls:
            options["control"] = _open_control(controls, args, names, lazy=client is not None)

        def run(**more: Any) -> dict[Hashable, xr.Dataset]:
            return {name: getattr(data[name].sncusum, args.command)(dim, **options | more) for name in names}

        # A command with a significance level also reports what it would find with memory="auto".
        results = run()
        compares = "alpha" in args.keywords and analysis.assumes_short_memory and leaves_memory_open(options)
        under_auto = run(memory="auto") if compares else {}
        if any(result.chunks for result in results.values()):
            with blaming(*paths, *controls):
                results, under_auto = _compute([results, under_auto], client)
        for name, result in results.items():
            # Warnings that are given on a cluster's workers do not reach this process, so this one is repeated here.
            if client and "max_changes" in args.keywords and "n_changes" not in options:
                full = result.n_changes.values == result.max_changes
                warn_of_flaws(None, full * Flaw.TRUNCATED, result.max_changes)
            say(describe(str(name), result, data, under_auto.get(name)))
            for line in [*on_gaps(data[name], dim, options, result), *on_shapes(data[name], dim, options, result)]:
                say(line)
            statuses.append(result.status.data)

        with outputs as staged:
            if args.output:
                whole = results[names[0]] if len(names) == 1 else combine(results)
                own = {name: data.variables[name] for name in data if name not in names}  # such as a height
                write_result(staged[args.output], whole.assign(own))
            if args.annotations:
                write_annotations(staged[args.annotations], results[names[0]], eeg.recording_of(paths), args.spans)
            if args.plot and "joint" in options and analysis.change:
                info = getattr(eeg.recording_of(paths), "info", None)
                write_joint_picture(staged[args.plot], data[names], results, dim, options, info)
            elif args.plot:
                write_picture(staged[args.plot], data[names], [results, under_auto], dim, args.show, options | drawn)
    say(outputs.report() or "Add -o OUT.nc, OUT.zarr or OUT.csv to save the result.")


def _check_replicates(analysis: Analysis, data: xr.Dataset, dim: Hashable, options: dict[str, Any]) -> None:
    """Require `--replicates` if the analysis needs them, and say so if they mix the conditions of an experiment."""
    if analysis.defaults.get("replicates") is inspect.Parameter.empty and not options.get("replicates"):
        others = listing(name for name in data.dims if name != time_dimension(data, dim)) or "none"
        raise ValueError(
            f"{analysis.name} needs --replicates, a dimension of trials, subjects or members; the data has: {others}"
        )
    events = data.coords.get("event")
    pooled = events is not None and events.dims == (options.get("replicates"),) and not options.get("groups")
    if events is not None and pooled and len(names := dict.fromkeys(events.values)) > 1:
        say(f"Pooled the conditions {listing(names)}: --event NAME keeps one, and --groups event compares two.")


def _open_control(paths: list[Path], args: Namespace, names: list[Hashable], lazy: bool) -> xr.Dataset:
    """Read the control in the same way as the data. If each has a single variable, their names need not agree."""
    control, dim = open_data(paths, Reading(**_given(args, args.choices)), lazy=lazy)
    say(f"Read the control: {control.read_as}.")
    own = series_variables(control, time_dimension(control, dim))
    control = eeg.in_bands(control, own, dim, args)
    control.encoding["source"] = str(paths[0])
    return control.rename({own[0]: names[0]}) if len(own) == len(names) == 1 else control


def _given(args: Namespace, names: list[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def _compute(groups: list[dict[Any, xr.Dataset]], client: Any) -> list[dict[Any, xr.Dataset]]:
    """Compute all the results together, so that the files are read only once."""
    dask, lazy = require("dask", "io"), [result for group in groups for result in group.values()]
    if client is None:
        with require("tqdm.dask", "io").TqdmCallback(desc="computing", disable=None, leave=False):
            done = iter(dask.compute(*lazy))
    else:
        futures = client.compute(lazy)
        if sys.stderr.isatty():
            with contextlib.redirect_stdout(sys.stderr):
                require("distributed", "io").progress(futures)
            print(file=sys.stderr)
        done = iter(client.gather(futures))
    return [{name: next(done) for name in group} for group in groups]
