"""A run's or a merge's record in its store and its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from linksim.execution import outputs, rerun
from linksim.execution.plan import Plan
from linksim.execution.shards import Shard
from linksim.results.data import RunData
from linksim.results.runs import Description
from linksim.results.store import Store


@dataclass(frozen=True, slots=True)
class Recipe:
    """What `merge` needs of a run beyond its results, so that it needs neither its files nor its plug-ins."""

    plans: Sequence[Plan | None]
    """For each entry. None for one that was merged from a store of format 1 or 2."""
    notes: list[str]
    warnings: list[str]
    """These two are about the scenario, and so hold wherever its counts go."""
    shard: Shard | None = None

    def to_plain(self) -> Any:
        return _RECIPE.dump_python(self, mode="json", exclude_defaults=True)

    @staticmethod
    def from_plain(value: Any) -> "Recipe":
        """Raises `ValueError` if the value is damaged."""
        return _RECIPE.validate_python(value)


_RECIPE = TypeAdapter(Recipe)


class Record:
    """Nothing of it is in the store until the first `save`."""

    def __init__(
        self, store: Store, out: Path | None, recipe: Recipe, source: str | None, *, fresh: bool = False
    ) -> None:
        """`source` is the text of scenario.toml."""
        self._store, self._out, self._recipe, self._fresh = store, out, recipe, fresh
        self._unwritten_source = source
        self._notes: list[str] = []
        self._warnings: list[str] = []

    def begin(
        self, scenario: dict[str, Any], versions: dict[str, str], entries: Sequence[tuple[int, Description]]
    ) -> None:
        """Make way in the folder for a run of these series, each given by its id and its description."""
        store, is_shard = self._store, self._recipe.shard is not None
        if self._out is not None:
            self._notes += outputs.keep_foreign(self._out, has_run=not store.is_empty)
            shown = set() if is_shard else {series for series, _ in entries}
            notes, self._warnings = outputs.keep_earlier(
                store, self._out, shown, replaces_all=self._fresh or is_shard
            )
            self._notes += notes
        store.begin_run(scenario, versions, entries)
        store.set_details(fresh=self._fresh, recipe=self._recipe.to_plain(), source=self._unwritten_source)

    def save(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """With the remarks on how this run went."""
        store, recipe = self._store, self._recipe
        if self._out is not None and self._unwritten_source is not None:
            # The store first: only a file whose text it holds is known to be ours.
            store.commit()
            name = rerun.write(self._unwritten_source, self._out, store.has_source)
            self._unwritten_source = None
            if name != rerun.FILE_NAME:
                self._notes.append(f"The {rerun.FILE_NAME} in this folder is yours, so this run's is {name}.")
        store.set_notes([*recipe.notes, *notes, *self._notes])
        store.set_details(warnings=[*recipe.warnings, *self._warnings, *warnings])
        store.commit()

    def publish(self) -> RunData:
        """Write the tables, the plots and the report of what is saved. A shard alone has none."""
        latest = self._store.latest_run()
        assert latest is not None
        results = RunData(self._store.with_pairs(latest), self._out)
        if self._out is not None and self._recipe.shard is None:
            self._store.keep_pairs(results.stored)
            outputs.write_all(results, self._store, self._out)
        return results
