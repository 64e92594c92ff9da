"""Joining folders of results into what one run would have given. It reads their stores and nothing else."""

import json
import math
import tomllib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from detectors.base.errors import InputError
from linksim.execution import remarks, rerun
from linksim.execution.ledger import Ledger
from linksim.execution.plan import Plan
from linksim.execution.provenance import difference
from linksim.execution.record import Recipe, Record
from linksim.execution.runner import JOURNAL_NAME
from linksim.results import store
from linksim.results.data import RunData
from linksim.results.runs import UNFINISHED, Description, StoredEntry, StoredRun
from linksim.results.store import Store

_NOT_OF_THE_LINK = ("snr_db", "detector", "receiver")
_NAMED_SHARDS = 20


@dataclass(frozen=True, slots=True)
class _Row:
    """A series as one folder's latest run has it."""

    folder: Path
    entry: StoredEntry
    identity: dict[str, Any]
    plan: Plan | None
    link: str
    """The link's part of the identity. Unlike its description, that is the same wherever its files were."""

    @property
    def label(self) -> str:
        return self.entry.about.label or self.entry.about.detector


@dataclass(frozen=True, slots=True)
class _Part:
    folder: Path
    run: StoredRun
    recipe: Recipe
    document: dict[str, Any] | None
    rows: list[_Row]


def merge(folders: Sequence[Path], out: Path) -> RunData:
    """Join the latest runs of the folders in `out`, in one transaction. What `out` held is kept and used."""
    distinct = {folder.resolve(): folder for folder in folders}
    if out.resolve() in distinct:
        raise InputError(f"{out} is also the output; leave it out, since what it holds is used anyway")
    parts = [_read(folder) for folder in distinct.values()]
    rivals = _rows_by_place(parts)
    # The folder with the highest limits gives the scenario.
    parts.sort(
        key=lambda part: _limits(part.run.scenario["stop"], part.run.scenario.get("rare_events")),
        reverse=True,
    )
    with store.writing(out) as target:
        warnings = _copy(parts, target)
        descriptions = _descriptions(rivals)
        ledgers, entries = _added_up(rivals, descriptions, target)
        recipe = Recipe(
            [ledger.plan if ledger else None for ledger in ledgers],
            _union(part.recipe.notes for part in parts),
            _union(part.recipe.warnings for part in parts),
        )
        record, runs = Record(target, out, recipe, _source(parts)), [part.run for part in parts]
        record.begin(_scenario(runs), runs[0].versions, [(one.series, one.about) for one in entries])
        for position, entry in enumerate(entries):
            target.set_progress(position, entry.status, entry.counts)
        target.set_details(
            merged=[str(folder) for folder in distinct.values()],
            layouts=_union(run.layouts for run in runs),
            inputs={name: digest for run in runs for name, digest in run.details.inputs.items()},
        )
        if any(entry.status == UNFINISHED for entry in entries):
            warnings += _gap_warnings(parts, out)
        refused = ((about.detector, one) for about, one in zip(descriptions, ledgers, strict=True) if one)
        record.save([*_notes(parts), *remarks.refusal_notes(refused)], warnings + _code_warnings(parts))
        return record.publish()


def _read(folder: Path) -> _Part:
    with store.reading(folder) as opened:
        run = opened.latest_run()
        if run is None:
            raise InputError(f"{folder} has no results yet; leave it out, or run a scenario into it first")
        try:
            if run.damage:
                raise ValueError(run.damage[0])
            if (plain := opened.detail(run.id, "recipe")) is not None:
                recipe = Recipe.from_plain(plain)
            else:
                notes = [f"{folder}: {note}" for note in run.notes]
                recipe = Recipe([None] * len(run.entries), notes, run.details.warnings)
            source = opened.detail(run.id, "source")
            rows = list(_rows(folder, run, recipe, opened))
            return _Part(folder, run, recipe, tomllib.loads(source) if source else None, rows)
        except (ValueError, TypeError):
            raise InputError(
                f"the record of the latest run in {folder} is damaged; running it again there repairs it"
            ) from None


def _rows(folder: Path, run: StoredRun, recipe: Recipe, opened: Store) -> Iterator[_Row]:
    spellings: dict[str, dict[str, int]] = defaultdict(dict)
    for entry, plan in zip(run.entries, recipe.plans, strict=True):
        identity = opened.identity(entry.series)
        link = {key: value for key, value in identity.items() if key not in _NOT_OF_THE_LINK}
        # A sweep may list one link twice, as two files of the same content. Each keeps its rows.
        seen = spellings[_text(link)]
        repeat = seen.setdefault(entry.about.link, len(seen))
        yield _Row(folder, entry, identity, plan, _text(link | {"repeat": repeat}))


def _rows_by_place(parts: list[_Part]) -> list[list[_Row]]:
    """For each row of the merged results, in a run's order, what each folder has of it."""
    first, found = parts[0], dict[tuple[str, str, float], list[_Row]]()
    links = list(dict.fromkeys(row.link for row in first.rows))
    for part in parts:
        own = {row.link for row in part.rows}
        if own != set(links):
            ours, theirs = min(own - set(links) or own), min(set(links) - own or links)
            cause = difference(json.loads(ours), json.loads(theirs)) if ours != theirs else "the links differ"
            raise _unlike(part.folder, first.folder, cause)
        if part.run.scenario["sweep"].keys() != first.run.scenario["sweep"].keys():
            raise _unlike(part.folder, first.folder, "the sweep has another unit")
        for row in part.rows:
            rivals = found.setdefault((row.label, row.link, row.entry.about.snr_db), [])
            if rivals and (cause := difference(row.identity, rivals[0].identity)):
                remedy = "Run one again under another label, which computes nothing"
                raise _unlike(row.folder, rivals[0].folder, f'for curve "{row.label}", {cause}. {remedy}')
            rivals.append(row)
    labels = {label: place for place, label in enumerate(dict.fromkeys(label for label, _, _ in found))}
    places = {link: place for place, link in enumerate(links)}
    return [found[key] for key in sorted(found, key=lambda key: (labels[key[0]], places[key[1]], key[2]))]


def _unlike(folder: Path, other: Path, cause: str | None) -> InputError:
    return InputError(
        f"{folder} cannot be merged with {other}: {cause}. `linksim plot` and `linksim report` show unlike "
        "folders side by side"
    )


def _copy(parts: list[_Part], target: Store) -> list[str]:
    """Returns warnings."""
    warnings = []
    for part in parts:
        series = dict.fromkeys(row.entry.series for row in part.rows)
        with store.reading(part.folder) as source:
            faults = sum((target.take_series(source, one) for one in series), Counter[str]())
        warnings += [
            f"{count} of the chunks in {part.folder} {fault}, and were left out"
            for fault, count in faults.items()
        ]
    return warnings


def _descriptions(rivals: list[list[_Row]]) -> list[Description]:
    """All rows of a link get one folder's spelling of its settings, such as a path."""
    spelled: dict[str, Description] = {}
    for row, *_ in rivals:
        spelled.setdefault(row.link, row.entry.about)
    return [replace(row.entry.about, settings=spelled[row.link].settings) for row, *_ in rivals]


def _added_up(
    rivals: list[list[_Row]], descriptions: list[Description], target: Store
) -> tuple[list[Ledger | None], list[StoredEntry]]:
    """Each row under the highest limits that a folder gave it. A store of format 1 or 2 keeps no plans."""
    ledgers, entries = list[Ledger | None](), list[StoredEntry]()
    for rows, about in zip(rivals, descriptions, strict=True):
        number = target.series(rows[0].identity, 1)[0]
        totals = [
            (row.entry.status, row.entry.counts)
            for row in rows
            if not row.plan or row.entry.status == "budget"
        ]
        plans, ledger = [row.plan for row in rows if row.plan], None
        if plans:
            plan = max(plans, key=lambda one: _limits(one.stop.model_dump(), one.rare_events))
            ledger, before = Ledger(plan, target, number), entries[-1].about if entries else None
            if before and (before.detector, before.link) == (about.detector, about.link):
                ledger.lower_snr = ledgers[-1]
            ledger.wants_work()
            totals.insert(0, ledger.record())
        ledgers.append(ledger)
        status, counts = max(totals, key=lambda total: (total[1].frames, total[0] != UNFINISHED))
        entries.append(StoredEntry(number, about, status, counts))
    return ledgers, entries


def _limits(stop: Mapping[str, Any], rare_events: object) -> tuple[float, ...]:
    """Greater for rules that ask for more."""
    errors = (stop.get(key) or math.inf for key in ("frame_errors", "bit_errors", "max_seconds"))
    rates = (-(stop.get(key) or 0) for key in ("relative_width", "target_ber"))
    return (stop["max_frames"], *errors, *rates, rare_events is not None)


def _scenario(runs: list[StoredRun]) -> dict[str, Any]:
    first = runs[0].scenario
    curves = {curve["label"]: curve for run in runs for curve in run.scenario["detector"]}
    reference = next(({"reference": run.reference} for run in runs if run.reference), {})
    return first | {
        "sweep": {unit: _levels(runs, unit) for unit in first["sweep"]},
        "metrics": first["metrics"] | reference,
        "detector": list(curves.values()),
    }


def _levels(runs: list[StoredRun], unit: str) -> list[float]:
    own = runs[0].scenario["sweep"][unit]
    every = {level for run in runs for level in run.scenario["sweep"][unit]}
    return own if every == set(own) else sorted(every)


def _source(parts: list[_Part]) -> str | None:
    """The first folder's scenario.toml, with the others' SNRs and curves."""
    documents = [part.document for part in parts if part.document]
    if len(documents) < len(parts):
        return None
    merged, scenario = dict(documents[0]), _scenario([part.run for part in parts])
    labels, tables = set[str](), list[list[dict[str, Any]]]()
    has_one_receiver = all(one.get("receiver") == merged.get("receiver") for one in documents)
    for part, document in zip(parts, documents, strict=True):
        if not labels >= (own := {row.label for row in part.rows}):
            shared = {} if has_one_receiver else document.get("receiver", {})
            tables.append([_with_receiver(table, shared) for table in document["detector"]])
            labels |= own
    merged["detector"] = _union(tables)
    if not has_one_receiver:
        merged.pop("receiver", None)
    for key in ("sweep", "metrics"):
        if scenario[key] != parts[0].run.scenario[key]:
            merged[key] = scenario[key]
    return rerun.text_of(merged)


def _with_receiver(table: dict[str, Any], shared: dict[str, Any]) -> dict[str, Any]:
    return table | {"receiver": shared | table.get("receiver", {})} if shared else table


def _notes(parts: list[_Part]) -> list[str]:
    notes = [f"Merged from {len(parts)} folder{'s' * (len(parts) > 1)}."]
    if len(_union([part.run.scenario["stop"]] for part in parts)) > 1:
        notes.append("The folders differ in [stop], so each row has the highest limits that one gave it.")
    for part in parts:
        if part.document is None:
            notes.append(f"An older release ran {part.folder}, so the merge has no {rerun.FILE_NAME}.")
        if (part.folder / JOURNAL_NAME).exists():
            notes.append(
                f"The record of paid jobs stays in {part.folder}. Carry on with a device only there."
            )
    return notes


def _gap_warnings(parts: list[_Part], out: Path) -> list[str]:
    shards = [(part.recipe.shard, part) for part in parts if part.recipe.shard]
    causes = []
    for count in sorted({shard.count for shard, _ in shards}):
        given = {shard.number for shard, _ in shards if shard.count == count}
        if missing := [f"{number}/{count}" for number in range(1, count + 1) if number not in given]:
            more = len(missing) - _NAMED_SHARDS
            named = ", ".join(missing[:_NAMED_SHARDS]) + f" and {more} more" * (more > 0)
            causes.append(f"Shards {named} are missing" if len(missing) > 1 else f"Shard {named} is missing")
    causes += [
        f"Shard {shard} in {part.folder} has not finished"
        for shard, part in shards
        if any(entry.status == UNFINISHED for entry in part.run.entries)
    ]
    remedy = (
        "Each point's figures end at its first gap, and the chunks after it are kept. Merge again, or let "
        f"`linksim run {out / rerun.FILE_NAME} --out {out}` compute what is missing"
    )
    return [". ".join([*causes, remedy])] if shards else []


def _code_warnings(parts: list[_Part]) -> list[str]:
    folders = {part.run.versions.get("code"): part.folder for part in reversed(parts)}
    if len(folders) == 1:
        return []
    named = ", ".join(
        f"{folder} ({code or 'an older release'})" for code, folder in reversed(folders.items())
    )
    return [f"The folders were computed by different code, and the report gives only the first's: {named}"]


def _union(lists: Iterable[Iterable[Any]]) -> list[Any]:
    return list({_text(item): item for items in lists for item in items}.values())


def _text(value: Any) -> str:
    return json.dumps(value, sort_keys=True)
