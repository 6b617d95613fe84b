"""Regenerate the tables and picture of docs/scorecard.md, in about 20 minutes: python benchmarks/scorecard.py"""

import itertools
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import peers
import snjax
import targets
from snjax.backend import Array
from snjax.simulate import design, generate, rejection_rate

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- benchmarks/scorecard.py writes what follows -->\n"
TESTS = ("snjax", "auto", "paper", "CUSUM/LRV", "Pettitt", "Mann-Kendall", "Hamed-Rao")
NULL_RUNS, POWER_RUNS = 10_000, 2_000


def seed(*labels: object) -> int:
    return zlib.crc32(repr(labels).encode()) >> 1


def every_test(runs: int, **settings: Any) -> Array:
    x = np.asarray(generate(design(500, **settings), runs, seed(settings)))
    with ThreadPoolExecutor(2) as pool:
        plain, corrected = np.hstack(list(pool.map(peers.mann_kendall, np.array_split(x, 2))))
    calls: list[dict[str, Any]] = [{}, {"memory": "auto"}, {"method": "paper"}, {"method": "lrv"}]
    ours = (snjax.test(x, **keywords).pvalue for keywords in calls)
    return 100 * (np.array([*ours, peers.pettitt(x), plain, corrected]) <= 0.05).mean(1)


def judged(rate: float, low: float, high: float = 100, digits: int = 1) -> str:
    """A miss is bold."""
    text = f"{rate:.{digits}f}"
    return text if low <= float(text) <= high else f"**{text}**"


def false_alarms(name: str, settings: dict[str, Any], n: int, alpha: float = 0.05, **options: Any) -> str:
    runs = NULL_RUNS * (10 if alpha < 0.05 else 2 if n <= 2000 else 1)
    rate = 100 * rejection_rate(design(n, **settings), runs, seed(name, n, options), alpha=alpha, **options).rate
    return judged(
        rate, *targets.allowed(name, n, alpha, options.get("memory", "short")), digits=2 if alpha < 0.05 else 1
    )


def with_gaps(noise: str, n: int, period: float | None) -> list[str]:
    cycle: dict[str, Any] = targets.seasonal(n, period) if period else {}
    x = np.asarray(generate(design(n, noise, **cycle), NULL_RUNS, seed(noise, n)))
    chance = np.random.default_rng(seed(noise, n)).random(x.shape, "float32")
    gappy = (np.where(gaps(chance, np.arange(n), period or 12), np.nan, x) for gaps in targets.GAPS.values())
    low, high = targets.allowed("", n)
    low = 0 if period and n < 12 * period else low  # few cycles are tested cautiously
    return [judged(100 * snjax.test(each, period=period).reject.mean(), low, high) for each in gappy]


def table(title: str, heads: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    heads = list(heads)
    rows = [heads, ["---"] * len(heads), *rows]
    lines = ("| " + " | ".join(map(str, row)) + " |" for row in rows)
    return f"\n## {title}\n\n" + "\n".join(lines) + "\n"


def draw(alarms: Array, power: Array) -> None:
    figure = Figure((7.5, 4.2), layout="constrained")
    ax = figure.subplots()
    for name, rates, found, marker in zip(TESTS, alarms.T, power, "o*Ds^vP", strict=True):
        colour = {"snjax": "#D55E00", "auto": "#009E73"}.get(name, "#0072B2")
        ax.plot(np.clip([rates.min(), rates.max()], 0.3, None), [found] * 2, color=colour, linewidth=1, alpha=0.5)
        ax.plot(
            np.clip(rates, 0.3, None),
            [found] * len(rates),
            marker,
            color=colour,
            markersize=8 if name == "auto" else 4,
            label=name,
        )
    ax.axvline(5, color="0.3", linestyle=":", label="the level, 5%")
    ax.set(xscale="log", xlabel="false alarms [%], a mark for each noise (under 0.3 drawn there)")
    ax.set(ylabel="changes found in white noise [%],\nmean over shapes and strengths", title="n = 500")
    ax.set_xticks([0.3, 1, 2, 5, 10, 20, 50, 100], ["0.3", "1", "2", "5", "10", "20", "50", "100"])
    figure.legend(loc="outside right upper")
    figure.savefig(DOCS / "img" / "scorecard.png", dpi=110)


def tables() -> Iterator[str]:
    alarms = {name: every_test(NULL_RUNS, **settings) for name, settings in targets.NULLS.items()}
    rows = (
        [name, judged(ours, *targets.allowed(name, 500)), *(f"{rate:.1f}" for rate in others)]
        for name, (ours, *others) in alarms.items()
    )
    yield table("False alarms at n = 500", ["Noise", *TESTS], rows)

    power = {
        shape: np.array([every_test(POWER_RUNS, mean=shape, strength=strength) for strength in targets.STRENGTHS]).T
        for shape in targets.POWER
    }
    rows = (
        [
            shape,
            " / ".join(judged(rate, least, digits=0) for rate, least in zip(ours, targets.POWER[shape], strict=True)),
            *(" / ".join(f"{rate:.0f}" for rate in rates) for rates in others),
        ]
        for shape, (ours, *others) in power.items()
    )
    yield table("Power at n = 500, at strengths 5 / 10 / 30 / 1000", ["Shape", *TESTS], rows)
    draw(np.array(list(alarms.values())), np.mean(list(power.values()), axis=(0, 2)))

    rows = (
        [
            name,
            judged(100 * rejection_rate(design(**settings), NULL_RUNS, seed(name)).rate, least, digits=0),
        ]
        for name, (settings, least) in targets.MORE_POWER.items()
    )
    yield table("More power", ["Change", "snjax"], rows)

    cases: dict[str, dict[str, Any]] = {
        **{f"n = {n:,}": {"n": n} for n in (200, 2_000, 20_000)},
        "level 0.1%, n = 500": {"n": 500, "alpha": 0.001},
        "zero mean, n = 500": {"n": 500, "null": "zero"},
        "auto, level 0.1%, n = 500": {"n": 500, "alpha": 0.001, "memory": "auto"},
    }
    rows = (
        [name, *(false_alarms(name, each, **case) for case in cases.values())] for name, each in targets.NULLS.items()
    )
    yield table("False alarms of snjax at other settings", ["Noise", *cases], rows)

    short: list[tuple[int, dict[str, Any]]] = [(n, {}) for n in (40, 70, 100)]
    short += [(n, {"memory": "auto"}) for n in (40, 100)]
    rows = (
        [name, *(false_alarms(name, each, n, **keywords) for n, keywords in short)]
        for name, each in targets.SHORT_NULLS.items()
    )
    heads = (f"{'auto, ' * bool(keywords)}n = {n}" for n, keywords in short)
    yield table("False alarms of snjax on short records", ["Noise", *heads], rows)

    records = {"n = 500": (500, None), "50 years, monthly": (600, 12), "10 years, daily": (3652, 365.25)}
    rows = (
        [record, noise, *with_gaps(noise, *records[record])]
        for record, noise in itertools.product(records, ("white", "ar(0.5)", "ar(0.8)", "t3"))
    )
    yield table("False alarms of snjax with gaps and seasons", ["Record", "Noise", *targets.GAPS], rows)


if __name__ == "__main__":
    written = []
    for each in tables():
        print(each, flush=True)
        written.append(each)
    page = DOCS / "scorecard.md"
    page.write_text(page.read_text().partition(MARK)[0] + MARK + "".join(written))
