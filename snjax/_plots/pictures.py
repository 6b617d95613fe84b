"""Each picture that `show` can name: how it draws one series, several series, and a map."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from snjax._labelled.analysis import Analysis
from snjax._labelled.catalogue import MONITOR, ONSET, SEGMENT, TEST, TREND
from snjax._plots import alarms, evoked, maps, panel, pieces, series
from snjax._plots.found import Found, asks_for_pieces


class Picture(NamedTuple):
    """The ways to draw what one function finds.

    Attributes:
        analysis: Its result is `Found.result`, which gives the title and the marks of significance.
        one: This draws a single series into some axes.
        several: This draws the series along one further dimension.
        layer: This gives the colours of a map.
        is_image: Whether `several` draws an image, which has room for any number of series, in place of traces.
        true_times: Whether the picture shows a fit to the time of each step, so that uneven steps need no warning.
    """

    analysis: Analysis
    one: Callable[[Any, Found], None]
    several: Callable[[Any, Found], None]
    layer: Callable[[Found], maps.Layer]
    is_image: bool = False
    true_times: bool = False


_STEPS = Picture(TEST, series.draw_change, panel.draw_panel, maps.shift_layer)
_PIECES = Picture(SEGMENT, pieces.draw_one, pieces.draw_several, pieces.size_of_clearest, true_times=True)
_TRENDS = partial(panel.draw_panel, outline=panel.trend_line, remark=panel.slope_and_pvalue)
_SHAPES = partial(panel.draw_panel, outline=Found.best_fit)

PICTURES = {
    "shift": _STEPS,
    "date": _STEPS._replace(layer=maps.step_date_layer),
    "trend": Picture(TREND, series.draw_trend, _TRENDS, maps.slope_layer, true_times=True),
    "shape": Picture(TEST, partial(series.draw_change, always_fit=True), _SHAPES, maps.shape_layer, true_times=True),
    "onset": Picture(ONSET, evoked.draw_evoked, evoked.draw_several, evoked.onset_layer, is_image=True),
    "alarm": Picture(MONITOR, alarms.draw_one, alarms.draw_several, alarms.alarm_layer, is_image=True),
    "traces": _STEPS,
}
PICTURES_OF_PIECES = {"shift": _PIECES, "date": _PIECES._replace(layer=pieces.date_of_clearest), "traces": _PIECES}
"""These take the place of the others for straight pieces, and for a given number of changes."""


def picture_for(show: str | None, options: Mapping[str, Any]) -> Picture:
    pictures = PICTURES | PICTURES_OF_PIECES if asks_for_pieces(options) else PICTURES
    return pictures[show or "shift"]
