"""Figure 3 of arXiv:2505.24280: how the error of the estimate is distributed."""

from collections.abc import Callable

import numpy as np

from .chart import Chart, Row
from .real_errors import EXAMPLE_STATES, panel_title, state_columns, trace_distances
from .style import BLUE, PAGE_IN, SKY, canvas, journal_style

HISTOGRAM_STEPS = len(EXAMPLE_STATES)
_TRIPLETS = 10_000


def histogram_chart(trials: int, random: np.random.Generator, step: Callable[[], None]) -> Chart:
    rows: list[Row] = []
    with journal_style():
        figure = canvas(PAGE_IN, 2.4, label="The plug-in estimate from double-zx.", simulated=True)
        for panel, (axes, q) in enumerate(zip(figure.subplots(1, 2), EXAMPLE_STATES, strict=True)):
            distances = trace_distances(q, triplets=_TRIPLETS, trials=trials, random=random)
            mean, sd = float(distances.mean()), float(distances.std(ddof=1))
            runs, edges = np.histogram(distances, bins="fd")  # Freedman-Diaconis, as in the paper
            axes.stairs(runs, edges, fill=True, facecolor=SKY, edgecolor=BLUE, linewidth=0.8)
            axes.axvline(
                mean, color="black", linestyle="--", label=f"Mean {mean:.4f}, s.d. {sd:.4f}"
            )
            axes.legend(title=f"{trials:,} runs of 10⁴ trials", title_fontsize=7)
            axes.set(xlabel="Trace distance from the true state", ylabel="Runs", xlim=(0, None))
            axes.set_title(panel_title(panel, q), loc="left")
            for count, low, high in zip(runs.tolist(), edges[:-1], edges[1:], strict=True):
                rows.append(
                    state_columns(q)
                    | {"distance_low": float(low), "distance_high": float(high), "runs": count}
                    | {"triplets": _TRIPLETS, "mean": mean, "sd": sd}
                )
            step()
        return Chart.of(figure, rows)
