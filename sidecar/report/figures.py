"""Charts in calm greys, with colour only for what is abnormal. Times are in nanoseconds."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from plotly.graph_objects import Figure, Scatter

from nullwatch.sidecar.listing import Episode
from nullwatch.sidecar.times import to_nanoseconds
from nullwatch.telemetry import AlarmKind, Channel

INK, GREY, PALE, FAINT = "#24292e", "#6a727a", "#a3aab1", "#e6e8ea"
COLOURS: dict[str, str] = {AlarmKind.SUSPICIOUS: "#d98e04", AlarmKind.INCONSISTENT: "#c62828"}
LOWEST, HIGHEST = 0.01, 1e6  # scores; a logarithmic axis has no room for zero or infinity
WIDE = 100  # a peak above this leaves room for ticks at powers of ten alone
ROOMY = 0.1  # share of the width that a blank start needs, to hold a label
# Named one by one, so that no release of plotly adds a button that leads off the page.
CONFIG = {
    "displaylogo": False,
    "responsive": True,
    "modeBarButtons": [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
}


def score_figure(
    times: ArrayLike, scores: ArrayLike, episodes: Sequence[Episode], elapsed: bool = False
) -> Figure:
    """The score over time, with the limit marked and the episodes shaded."""
    figure = _figure(times, episodes, elapsed, height=300)
    shown = np.clip(np.asarray(scores, dtype=float), LOWEST, HIGHEST)
    figure.add_trace(_line("score", _axis(times, elapsed), shown, color=GREY, width=1))
    figure.add_trace(
        _line("alarm limit", figure.layout.xaxis.range, [1, 1], color=INK, width=1, dash="dash")
    )
    figure.update_yaxes(type="log", title_text="score", dtick="D2", minorloglabels="complete")
    if np.nanmax(shown, initial=1) > WIDE:
        figure.update_yaxes(dtick=1)
    if np.isnan(shown[: int(ROOMY * len(shown)) + 1]).all():
        figure.add_annotation(
            text="not yet judged", xref="paper", yref="paper", x=0.01, y=0.03, showarrow=False
        )
    return figure


def suspect_figure(
    channel: Channel,
    times: ArrayLike,
    measured: ArrayLike,
    expected: ArrayLike,
    episode: Episode,
    elapsed: bool = False,
) -> Figure:
    """What a channel read around an episode, against what the other channels imply."""
    figure, axis = _figure(times, [episode], elapsed, height=250), _axis(times, elapsed)
    if np.isfinite(np.asarray(expected, dtype=float)).any():
        figure.add_trace(_line("expected", axis, expected, color=PALE, width=3))
    figure.add_trace(_line("measured", axis, measured, color=INK, width=1.2))
    # Plotly reads a label as HTML.
    figure.update_yaxes(title_text=escape(channel.unit, quote=False))
    figure.update_xaxes(nticks=5, tickangle=0)
    return figure


def _figure(times: ArrayLike, episodes: Sequence[Episode], elapsed: bool, height: int) -> Figure:
    first, last = np.asarray(times)[[0, -1]].tolist()
    axis = {"gridcolor": FAINT, "linecolor": GREY, "zeroline": False, "automargin": True}
    return Figure(
        layout={
            "template": "none",
            "height": height,
            "margin": {"l": 45, "r": 15, "t": 30, "b": 40},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "hovermode": "x unified",
            "showlegend": True,
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            "xaxis": {
                **axis,
                "range": _axis([first, last], elapsed),
                "ticksuffix": " s" if elapsed else "",
            },
            "yaxis": axis,
            "shapes": [_shade(episode, last, elapsed) for episode in episodes],
        }
    )


def _shade(episode: Episode, last: int, elapsed: bool) -> dict[str, object]:
    end = to_nanoseconds(episode.ended_at) if episode.ended_at else last
    left, right = _axis([to_nanoseconds(episode.started_at), end], elapsed)
    colour = COLOURS.get(episode.kind, GREY)
    return {
        "type": "rect",
        "layer": "below",
        "x0": left,
        "x1": right,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": colour,
        "opacity": 0.16,
        "line": {"color": colour, "width": 2},  # an episode narrower than a pixel still shows
    }


def _line(name: str, axis: Sequence[Any], values: ArrayLike, **style: object) -> Scatter:
    points = np.asarray(values, dtype=float).tolist()
    return Scatter(name=name, x=axis, y=points, mode="lines", line=style, yhoverformat=".5~g")


def _axis(times: ArrayLike, elapsed: bool) -> list[Any]:
    """Seconds, or UTC as text, which no browser shifts into its own zone."""
    exact = np.asarray(times, dtype=np.int64)
    if elapsed:
        return list((exact / 1e9).tolist())
    return list(np.datetime_as_string(exact.astype("datetime64[ns]"), unit="us").tolist())
