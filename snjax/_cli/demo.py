"""`snjax demo`"""

import itertools
from argparse import Namespace
from pathlib import Path

from snjax._cli.analyse import analyse
from snjax._core.extras import require


def demo(args: Namespace) -> None:
    grid = Path(require("iris_sample_data", "demo").path) / "A1B_north_america.nc"
    print("Annual air temperature over North America, 1860-2099, in a Met Office projection (scenario A1B).")
    # A second run takes the next free names, rather than fail or replace the first.
    stems = (Path("snjax_demo" if number == 1 else f"snjax_demo-{number}") for number in itertools.count(1))
    stem = next(stem for stem in stems if args.overwrite or not any(Path().glob(f"{stem}.*")))
    command = args.parse(["test", str(grid), "--correction", "fdr", "--memory", "auto", "--show", "trend"])
    command.output = args.output or stem.with_suffix(".nc")
    command.plot = args.plot or (args.output or stem).with_suffix(".png")
    command.overwrite = args.overwrite
    analyse(command, per="decade")
