"""The QAOA detector: choose the angles, sample the circuit, decide for the sample of lowest cost."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

import angle_tables
from detectors import machine
from detectors.arrays import Array
from detectors.batch import Batch, LinkShape, make_batch
from detectors.classical import exhaustive
from detectors.classical.annealing import Annealing
from detectors.contract import Detection, Detector, Facts, Workload, facts_in_turn
from detectors.errors import InputError
from detectors.ising import IsingBatch, ising_from_batch
from detectors.qaoa import splitting
from detectors.qaoa.angles import gamma_scale, snr_db
from detectors.qaoa.backends.contract import Circuits, CircuitShape
from detectors.qaoa.backends.native.layout import LARGEST_STATE_PER_THREAD, state_bytes
from detectors.qaoa.backends.native.simulator import require_memory
from detectors.qaoa.options import NOT_A_TABLE, QAOAOptions
from detectors.qaoa.polish import polished
from detectors.qaoa.variational import AngleSearch
from detectors.qaoa.warm_start import ESTIMATORS, start_state, warm_table_name
from detectors.sampling import RandomGuessing, Samples, SamplingDetector
from detectors.soft import LLR_LIMIT


@contextmanager
def _table_errors_as_input_errors() -> Iterator[None]:
    try:
        yield
    except angle_tables.TableError as error:
        raise InputError(str(error)) from None


class QAOA(QAOAOptions, SamplingDetector):
    """The lowest-cost of `shots` measurements of a QAOA circuit. With `max_qubits`, on links of any size."""

    _own_table: angle_tables.AngleTable | None = PrivateAttr(None)
    _on_sub_problems: bool = PrivateAttr(False)

    def model_post_init(self, context: Any) -> None:
        if self._table_option not in (None, "random", *angle_tables.shipped()):
            with _table_errors_as_input_errors():
                self._own_table = angle_tables.load(str(self._table_option))

    def table(self, link: LinkShape) -> angle_tables.AngleTable:
        """The table that this detector uses on the link, if it uses one."""
        if self._splits(link):
            return self._circuit_runner(link).table(self._solved_link(link))
        if self._own_table is not None:
            return self._own_table
        symbols, name = link.constellation, self._table_option
        if name is None and self.warm_start != "none":
            name = warm_table_name(self.warm_start, symbols)
        elif name is None and self._on_sub_problems:
            name = "split"
        elif name is None:
            name = angle_tables.default_name(self.depth, symbols.name, link.rows, link.spins)
        elif symbols.bits_per_axis > 1 and f"{name}-16qam" in angle_tables.shipped():
            name = f"{name}-16qam"
        return angle_tables.load(name)

    def circuit(
        self, y: ArrayLike, h: ArrayLike, noise_var: float, modulation: str = "bpsk", seed: int = 0
    ) -> Any:
        """The measured Qiskit circuit of one frame, y [rx] and h [rx, tx]. `qiskit.qasm3.dumps` exports it.

        Variational angles are optimised first. Of a split frame it is the first round's circuit.
        """
        from detectors.qaoa.backends.circuit import logical_circuit

        if self.inner != "qaoa":
            raise InputError(f'inner = "{self.inner}" runs no circuit; remove it to get one')
        batch = make_batch([y], [h], noise_var, modulation, seed)  # type: ignore[arg-type]
        runner = self._circuit_runner(batch.link)
        if self._splits(batch.link):
            batch = splitting.Search(batch, self._qubits(batch.link)).sub_problems(0).batch
        if self.angles == "variational":
            runner.check(batch.link)
        runner._check_table(batch.link)
        return logical_circuit(runner._circuits(batch, ising_from_batch(batch))[0], 0)

    def label_tags(self, link: LinkShape) -> list[str]:
        """Words that a curve's label must carry, because its results are not those of plain QAOA."""
        applies = {
            "split": self._splits(link),
            f"inner {self.inner}": self.inner != "qaoa",
            "warm": self.warm_start != "none",
            "no layers": self.depth == 0,
            "variational": self.angles == "variational",
            "polished": self.polish,
        }
        return [tag for tag, true in applies.items() if true]

    def identity(self) -> dict[str, Any]:
        # A table counts by its content, in `data_digests`.
        return {
            key: value for key, value in super().identity().items() if NOT_A_TABLE.get(key, value) == value
        }

    def data_digests(self, link: LinkShape) -> dict[str, str]:
        return {"angles": self.table(link).digest} if self._uses_table else {}

    def check(self, link: LinkShape) -> None:
        if self.inner == "exact" and self._qubits(link) > exhaustive.MAX_BITS:
            raise InputError(
                f'inner = "exact" would try 2^{self._qubits(link)} strings; '
                f"lower max_qubits to {exhaustive.MAX_BITS} or less"
            )
        if solver := self._solver(link):
            solver.check(self._solved_link(link))
            return
        self._check_table(link)
        self.make_backend().check(self._shape(link))
        if self.angles == "variational" and not self._estimates_from_shots:
            states = 3 if self.optimizer == "lbfgs" else 1
            require_memory(link.spins, states * state_bytes(min(link.spins, 60)))

    def workload(self, link: LinkShape) -> Workload:
        if solver := self._solver(link):
            each = solver.workload(self._solved_link(link))
            return splitting.workload(link, each, self.rounds) if self._splits(link) else each
        circuit = self.make_backend().workload(self._shape(link))
        seconds = circuit.seconds_per_frame
        if self.warm_start != "none":
            seconds += ESTIMATORS[self.warm_start].workload(link).seconds_per_frame
        if self.angles == "variational":
            seconds += self._search().seconds(self._shape(link))
        return replace(circuit, seconds_per_frame=seconds)

    def describe(self, link: LinkShape, frames: int) -> Facts:
        if solver := self._solver(link):
            if not self._splits(link):
                return {"solver": self.inner}
            facts = facts_in_turn(solver.describe(self._solved_link(link), frames), self.rounds)
            return {"split": f"{self.rounds} × {self._qubits(link)} spins by {self.inner}", **facts}
        facts = {"angle table": self.table(link).name} if self._uses_table else {}
        facts["qubits"], steps = link.spins, 1
        if self.angles == "variational":
            facts["most circuits for a problem"] = 1 + self.starts * self.evaluations
            if self._estimates_from_shots:
                frames, steps = frames * self.starts, self.evaluations + 1
        return {**facts, **facts_in_turn(self.make_backend().describe(self._shape(link), frames), steps)}

    def samples_per_frame(self) -> int:
        return self.shots

    def decide(self, batch: Batch) -> Detection:
        if not self._splits(batch.link) and (solver := self._solver(batch.link)):
            return solver.decide(batch)
        small = self._qubits(batch.link) <= LARGEST_STATE_PER_THREAD and len(batch) >= machine.threads()
        return self.decide_in_parts(batch, in_parallel=self.backend == "native" and small)

    def _decide_part(self, batch: Batch) -> Detection:
        link = batch.link
        if not self._splits(link):
            return super()._decide_part(batch)
        solver, llr_clip = self._solver(link), self.llr_clip if self.soft else None
        assert solver is not None
        return splitting.decide_by_splitting(batch, solver, self._qubits(link), self.rounds, llr_clip)

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        circuits, stats = self._circuits(batch, problems)
        drawn = self.make_backend().run(circuits, self.shots, batch.seeds)
        drawn = replace(drawn, stats={**drawn.stats, **stats})
        return polished(problems, drawn, batch.link.constellation.bits_per_axis) if self.polish else drawn

    def _circuits(self, batch: Batch, problems: IsingBatch) -> tuple[Circuits, dict[str, Array]]:
        """The frames' circuits, and the stats of choosing their angles."""
        link = batch.link
        stats: dict[str, Array] = {"circuits": np.ones(len(batch), np.int64)}
        if self._uses_table:
            found = self.table(link).lookup(
                self.depth, snr_db(batch, self.channel_gain), link.rows, link.spins
            )
            gamma, beta = found.gamma * gamma_scale(batch, self.channel_gain)[:, None], found.beta
            stats["outside_table"] = np.asarray(found.outside)
        else:
            gamma, beta = np.zeros((2, len(batch), self.depth))
        start = None if self.warm_start == "none" else start_state(batch, self.warm_start)
        circuits = Circuits(problems, gamma, beta, start)
        if self.angles == "variational":
            circuits, spent = self._search().optimise(circuits, batch.seeds)
            stats["circuits"] += spent
        return circuits, stats

    def _check_table(self, link: LinkShape) -> None:
        if not self._uses_table:
            return
        with _table_errors_as_input_errors():
            table = self.table(link)
            if (start := "none" if table.start == "plus" else table.start) != self.warm_start:
                raise InputError(
                    f'angle table "{table.name}" is for warm_start = "{start}", not "{self.warm_start}"; '
                    "set that, or leave the table out to get the matching one"
                )
            if self.depth not in table.depths and (remedy := self._remedy_for_depth(table.name)):
                depths = ", ".join(map(str, table.depths))
                raise InputError(
                    f'angle table "{table.name}" has no depth {self.depth}; its depths are {depths}. '
                    f"Choose one of them, or {remedy}"
                )
            table.at_depth(self.depth)

    def _remedy_for_depth(self, table: str) -> str | None:
        """Where the table's own advice does not fit."""
        if self.angles == "variational":
            return 'set initial_angles = "random"'
        if self._own_table is None and (self.warm_start != "none" or table == "split"):
            command = f"python -m detectors.qaoa.retrain {table} --depth {self.depth} --out TABLE.json"
            return f"make a deeper table with `{command}`"
        return None

    def _search(self) -> AngleSearch:
        sampler = self.make_backend() if self._estimates_from_shots else None
        return AngleSearch(
            self.optimizer, self.evaluations, self.starts, self._uses_table, sampler, self.shots
        )

    def _solver(self, link: LinkShape) -> Detector | None:
        """The detector that solves `_solved_link` for this one. None if this one runs the whole link."""
        if self.inner == "qaoa":
            return self._circuit_runner(link) if self._splits(link) else None
        if self.inner == "exact":
            return exhaustive.ExhaustiveML(soft=self.soft)
        sampler = Annealing if self.inner == "annealing" else RandomGuessing
        llr_clip = LLR_LIMIT if self._splits(link) else self.llr_clip
        return sampler(shots=self.shots, soft=self.soft, llr_clip=llr_clip)

    def _circuit_runner(self, link: LinkShape) -> "QAOA":
        """This detector as it is applied to `_solved_link`."""
        if not self._splits(link):
            return self
        gain = self.channel_gain and self.channel_gain * link.constellation.step**2 * link.rx / link.rows
        runner = self.model_copy(update={"max_qubits": None, "channel_gain": gain, "llr_clip": LLR_LIMIT})
        runner._on_sub_problems = True
        return runner

    def _splits(self, link: LinkShape) -> bool:
        return self.max_qubits is not None and link.spins > self.max_qubits

    def _solved_link(self, link: LinkShape) -> LinkShape:
        return splitting.sub_link(link, self.max_qubits) if self.max_qubits and self._splits(link) else link

    def _qubits(self, link: LinkShape) -> int:
        return self._solved_link(link).spins

    def _shape(self, link: LinkShape) -> CircuitShape:
        return CircuitShape(link.spins, self.depth, self.shots, self.warm_start != "none")

    @property
    def _table_option(self) -> str | None:
        return self.initial_angles if self.angles == "variational" else self.angles

    @property
    def _uses_table(self) -> bool:
        return self.inner == "qaoa" and self.depth > 0 and self._table_option != "random"

    @property
    def _estimates_from_shots(self) -> bool:
        return self.expectation == "shots" or (self.expectation is None and self.backend != "native")
