"""Notice a control that cannot do its job."""

from dataclasses import replace

import numpy as np
from jaxtyping import Shaped

from snjax._core.arrays import Array
from snjax._core.primitives import Primitives
from snjax._core.warn import warn
from snjax._stats.cusum.calibrated import Calibrated
from snjax._stats.preprocessing.bins import BinPreprocessor
from snjax._stats.preprocessing.options import Options
from snjax._stats.preprocessing.undeclared_cycle import some_series
from snjax._stats.spectrum import long

FEW_VALUES = 30
EVIDENT = 1e-3


def doubt_control(x: Shaped[Array, " time *batch"], control: Shaped[Array, " _time *batch"], options: Options) -> None:
    """Warn if a sample of the controls, which are in memory, is short or changes."""
    if hint := BinPreprocessor(options).hint:
        hint(x)
    if not (x.size and control.size):
        return
    x, control = np.stack(some_series(x), 1), np.stack(some_series(control), 1)
    needs, has = ((~np.isnan(each)).sum(0) for each in (x, control))
    short = (has < np.maximum(needs / 2, FEW_VALUES))[needs > 0]
    if 2 * short.sum() > len(short):
        warn(
            f"the control has {int(np.median(has[needs > 0]))} values, too few to tell how the noise wanders over "
            f'{int(np.median(needs[needs > 0]))}: give one as long as the data or longer, or use memory="long"'
        )
    options = options.of_control
    jobs = Calibrated()._job(len(control), options), BinPreprocessor(replace(options, fine=True)).job(long.test_bins, 0)
    with np.errstate(all="ignore"):
        pvalue = np.maximum(*(job(Primitives(), control)["pvalue"] for job in jobs))
    if 3 * (pvalue < EVIDENT).sum() > np.isfinite(pvalue).sum():
        warn(
            "the control has an evident change itself, which is taken for noise and hides changes in the data: "
            "remove its drift, or use a stretch of it without the change"
        )
