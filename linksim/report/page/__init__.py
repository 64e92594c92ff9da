"""The HTML report: one file, with its images and styles inside it and no scripts."""

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2

from detectors.facts import Fact
from linksim.metrics import ErrorRate, metric_for
from linksim.metrics.statistics import FEW_ERRORS
from linksim.report.page import comparisons, curve_tables
from linksim.report.page.figures import chart_figures, map_figures
from linksim.report.page.methods import methods_of
from linksim.report.plots.charts import Chart
from linksim.report.plots.standard import standard_charts
from linksim.report.quantities import metrics_of
from linksim.report.records import printable, records_of, run_names, snr_column, title_of
from linksim.results.data import RunData
from linksim.results.runs import UNFINISHED
from linksim.scenario.writing import toml_text


def page_of(results: Sequence[RunData]) -> str:
    records = records_of(results)
    snr = snr_column(records)
    charts: dict[str, dict[str, Chart]] = {"rates": {}, "link": {}, "metrics": {}}
    for name, chart in sorted(standard_charts(records).items(), key=lambda named: _place(named[1])):
        charts[_place(chart)[0]][name] = chart
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((files(__package__) / "report.html.j2").read_text(encoding="utf-8"))
    page = template.render(
        title=title_of(records),
        runs=[_run(name, one) for name, one in zip(run_names(results), results, strict=True)],
        figures={section: chart_figures(found) for section, found in charts.items()},
        link_metrics=[one for one in metrics_of("link") if one.name in charts["link"]],
        maps=map_figures(results),
        thresholds=comparisons.threshold_tables(results, snr),
        comparisons=comparisons.comparison_tables(results, snr),
        significance=comparisons.SIGNIFICANCE,
        few_errors=FEW_ERRORS,
        times=curve_tables.time_tables(records),
        device_times=curve_tables.device_tables(records),
        time_metrics=metrics_of("time"),
        has_estimates=any(one.is_estimated for chart in charts["rates"].values() for one in chart.estimates),
        circuits=curve_tables.circuit_tables(records),
        diagnostics=curve_tables.diagnostic_tables(records),
        counts=curve_tables.count_tables(records),
    )
    return "\n".join(map(printable, page.split("\n")))


def _place(chart: Chart) -> tuple[str, int]:
    """Its section, and its rank there. On a coded link, the rates after the decoder are the result."""
    metric = metric_for(chart.y)
    if isinstance(metric, ErrorRate):
        return "rates", metric.counts_bits if metric.after_decoder else 2
    return "link" if metric and metric.role == "link" else "metrics", 0


def _run(name: str, results: RunData) -> dict[str, Any]:
    stored = results.stored
    digests = {
        digest: f"{role} ({about.facts.get(Fact.ANGLE_TABLE, about.detector)}): {digest}"
        for about in (entry.about for entry in stored.entries)
        for role, digest in about.digests.items()
    }
    return {
        "name": name,
        "started": stored.started.replace("T", " ").replace("+00:00", " UTC"),
        "channel": stored.scenario["channel"]["model"],
        "seed": stored.scenario["seed"],
        "points": len(stored.entries),
        "finished": sum(entry.status != UNFINISHED for entry in stored.entries),
        "frames": f"{sum(entry.counts.frames for entry in stored.entries):,}",
        "warnings": results.warnings,
        "notes": results.notes,
        "methods": methods_of(stored, records_of([results])),
        "inputs": stored.details.inputs,
        "scenario": toml_text(stored.scenario),
        "versions": stored.versions,
        "digests": list(digests.values()),
    }
