"""`linksim run`."""

from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.arguments import Overrides, ScenarioArgument, Workers


def run(
    scenario: ScenarioArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where the results go. Default: results/SCENARIO.")
    ] = None,
    workers: Workers = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help='A Dask scheduler, or "local" to start one.')
    ] = None,
    overrides: Overrides = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Compute stored points again. Nothing is deleted.")
    ] = False,
    shard: Annotated[
        str | None,
        typer.Option(
            metavar="i/N",
            help="Compute only the i-th of N shares of every point, for `linksim merge` to join. The default "
            "folder is then results/SCENARIO-shard-i.",
        ),
    ] = None,
) -> None:
    """Run a scenario, or carry on with it.

    It writes results.csv, plots, report.html and a scenario.toml that runs it again. Whatever the folder
    already holds of the scenario is reused.
    """
    from linksim.cli import display
    from linksim.cli.summary import show_results
    from linksim.execution.runner import execute
    from linksim.execution.shards import Shard
    from linksim.scenario import load_scenario

    share = None if shard is None else Shard.parse(shard)
    loaded = load_scenario(scenario, overrides or ())
    folder = out or Path("results") / (Path(scenario).stem + (f"-shard-{share.number}" if share else ""))
    try:
        with display.progress(loaded) as watch:
            results = execute(loaded, folder, workers, cluster, watch, fresh=fresh, shard=share)
    except KeyboardInterrupt:
        command = "the same command without --fresh" if fresh else "the same command"
        typer.echo(f"Stopped. What is done is in {folder}; {command} carries on.", err=True)
        raise typer.Exit(130) from None
    if share:
        display.show_remarks(results.stored.notes)
        typer.echo(
            f"Shard {share} is in {folder}. Join all {share.count} with: linksim merge FOLDERS --out FOLDER"
        )
        return
    show_results(results)
    typer.echo(f"Wrote results.csv, ber.png and report.html to {folder}")
