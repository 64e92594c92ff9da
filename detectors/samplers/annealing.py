"""Simulated annealing on the Ising problem that QAOA is given.

A read starts from a uniform string and proposes to flip spin 0, 1, … in turn, each by the Metropolis rule.
A sweep is one proposal for every spin. The temperature changes between sweeps.
"""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from detectors.base.arrays import RealArray, WordArray
from detectors.base.errors import InputError
from detectors.base.jit import inlined, kernel
from detectors.base.machine import parallel_for
from detectors.base.randomness import random_uniform, random_word
from detectors.batch import Batch, LinkShape
from detectors.facts import Workload
from detectors.ising import IsingBatch
from detectors.samplers.detector import MAX_SHOTS, SamplingDetector
from detectors.samplers.strings import Samples, word_count

# Several short reads find the ground state more often than one long one.
_SWEEPS_PER_READ = 16


class Annealing(SamplingDetector):
    """Metropolis annealing, with a budget of cost evaluations that can be set equal to QAOA's shots.

    A read starts from a uniform string and proposes to flip spin 0, 1, … in turn. A flip that raises the cost
    by ΔC is accepted with the chance exp(−ΔC/T). A sweep is one proposal for every spin. The best string
    decides, and the statistic `evaluations` counts the costs evaluated. The defaults were chosen on 16 to
    64 spins at 4096 shots. From 16-QAM up, neighbouring amplitudes can lie several flips apart, which
    needs a larger budget.

    >>> y, h = [[0.4, -0.1]], [[[1.0, 0.6], [0.5, 0.7]]]  # The symbols +1 and −1, with a little noise.
    >>> Annealing(sweeps=20, reads=4).detect(y, h, 0.01).bits
    array([[0, 1]], dtype=uint8)
    """

    shots: int = Field(
        4096,
        ge=1,
        le=MAX_SHOTS,
        description="Cost evaluations for each frame: each read's start and each proposed flip.",
    )
    sweeps: int | None = Field(
        None, ge=1, le=1_000_000, description="In place of shots: proposals for each spin in each read."
    )
    reads: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description=f"Independent runs. Default: 1 with sweeps; with shots, {_SWEEPS_PER_READ} sweeps each.",
    )
    keep: Literal["best", "last"] = Field(
        "best", description="With sweeps, the string that a read returns: the best it met, or its last."
    )
    schedule: Literal["exponential", "linear"] = Field(
        "exponential",
        description="Sweep i of k has the temperature T₀·(T_k/T₀)^(i/k), or with linear falls to T_k in "
        "equal steps.",
    )
    start_temperature: float = Field(0.5, gt=0, le=1e100, description="T₀, in temperature_unit.")
    end_temperature: float = Field(
        0.05, gt=0, le=1e100, description="That of the last sweep, in temperature_unit."
    )
    temperature_unit: Literal["field", "cost"] = Field(
        "field",
        description="Each problem's own scale, √((Σ J_jk² + Σ h_j²)/n), or the unit of the cost itself.",
    )

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.sweeps is not None and "shots" in self.model_fields_set:
            raise InputError("shots and sweeps both set the budget; keep one")
        if self.sweeps is None and self.keep == "last":
            raise InputError('keep = "last" needs sweeps; with shots every evaluated string is returned')
        if self.sweeps is None and (self.reads or 1) > self.shots:
            raise InputError(
                f"{self.reads} reads need more than {self.shots} shots; lower reads or raise shots"
            )
        if self.end_temperature > self.start_temperature:
            raise InputError("end_temperature is above start_temperature; lower the one or raise the other")
        return self

    @property
    def takes_prior(self) -> bool:
        return True

    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        return self.anneal(problems, batch.seeds)

    def samples_per_frame(self) -> int:
        return self.shots if self.sweeps is None else self.reads or 1

    def options_in_effect(self, link: LinkShape) -> dict[str, Any]:
        return {"shots": self.shots if self.sweeps is None else None}

    def workload(self, link: LinkShape) -> Workload:
        n, samples = link.spins, self.samples_per_frame()
        reads, evaluations = self._budget(n)
        seconds = 2e-6 + evaluations * (1e-8 + 3e-11 * n) + n * n * (2e-10 * reads + 2e-11 * (samples + 256))
        return Workload(seconds, samples * (16 + n // 2) + 24 * n * n)

    def anneal(self, problems: IsingBatch, seeds: WordArray) -> Samples:
        """Anneal any Ising problems, with one seed each.

        With `shots` the samples are all strings evaluated, in order. With `sweeps` each read gives one.
        """
        seeds = np.ascontiguousarray(seeds, np.uint64)
        if seeds.shape != (len(problems),):
            raise InputError(f"seeds must be [{len(problems)}], one for each problem, not {seeds.shape}")
        couplings, fields = (
            np.ascontiguousarray(a, np.float64) for a in (problems.couplings, problems.fields)
        )
        reads, evaluations = self._budget(problems.spins)
        proposals = -(-evaluations // reads) - 1
        temperatures = self._temperatures(max(1, -(-proposals // problems.spins)))
        strings = np.empty((len(problems), self.samples_per_frame(), word_count(problems.spins)), np.uint64)
        modes = self.temperature_unit == "field", self.sweeps is None, self.keep == "best"
        arguments = couplings, fields, seeds, temperatures, reads, evaluations, *modes, strings
        parallel_for(_anneal, len(problems), *arguments, grain=1 + 20_000 // evaluations)
        return Samples(strings, {"evaluations": np.full(len(problems), evaluations)})

    def _budget(self, spins: int) -> tuple[int, int]:
        """Reads, and cost evaluations in all."""
        if self.sweeps is None:
            return self.reads or max(1, self.shots // (_SWEEPS_PER_READ * spins)), self.shots
        reads = self.reads or 1
        return reads, reads * (1 + self.sweeps * spins)

    def _temperatures(self, sweeps: int) -> RealArray:
        """T_i for sweeps i = 1…k. The exponential schedule is T₀ (T_k / T₀)^(i/k)."""
        space = np.geomspace if self.schedule == "exponential" else np.linspace
        return np.asarray(space(self.start_temperature, self.end_temperature, sweeps + 1)[1:], np.float64)


@inlined
def _accepts(rise: float, temperature: float, uniform: float) -> bool:
    """Whether `uniform` < exp(−rise / temperature). Bounds on the exponential settle most cases."""
    if rise <= 0:
        return True
    x = rise / temperature
    return uniform * (1 + x * (1 + x * (1 / 2 + x * (1 / 6)))) < 1 and uniform < np.exp(-x)


@inlined
def _copy(string: WordArray, strings: WordArray, frame: int, sample: int) -> None:
    for word in range(len(string)):
        strings[frame, sample, word] = string[word]


@kernel
def _anneal(
    start: int,
    stop: int,
    couplings: RealArray,
    fields: RealArray,
    seeds: WordArray,
    temperatures: RealArray,
    reads: int,
    evaluations: int,
    relative: bool,
    keep_all: bool,
    keep_best: bool,
    strings: WordArray,
) -> None:
    """`local` holds h_j + Σ_k J_jk z_k, so that a proposal takes constant time and a flip takes O(n)."""
    n, words = fields.shape[1], strings.shape[2]
    z, local, string = np.empty(n), np.empty(n), np.empty(words, np.uint64)
    for frame in range(start, stop):
        coupling, seed, unit = couplings[frame], seeds[frame], 1.0
        if relative:
            squares = 0.0
            for j in range(n):
                squares += fields[frame, j] ** 2
                for k in range(j):
                    squares += 2 * coupling[j, k] ** 2
            unit = np.sqrt(squares / n)
        spent = drawn = 0
        for read in range(reads):
            for word in range(words):
                string[word] = random_word(seed, drawn + word)
            string[words - 1] >>= np.uint64(-n % 64)
            drawn += words
            for j in range(n):
                z[j], local[j] = 1 - 2 * ((np.int64(string[j >> 6]) >> (j & 63)) & 1), fields[frame, j]
            for j in range(n):
                spin = z[j]
                for k in range(n):
                    local[k] += spin * coupling[j, k]
            _copy(string, strings, frame, spent if keep_all else read)
            spent += 1
            end = (read + 1) * (evaluations // reads) + min(read + 1, evaluations % reads)
            above_best = 0.0
            for temperature in temperatures:
                for j in range(min(n, end - spent)):
                    rise, mask = -2 * z[j] * local[j], np.uint64(1) << np.uint64(j & 63)
                    if keep_all:
                        _copy(string, strings, frame, spent)
                        strings[frame, spent, j >> 6] ^= mask
                    spent, drawn = spent + 1, drawn + 1
                    if _accepts(rise, unit * temperature, random_uniform(seed, drawn - 1)):
                        string[j >> 6] ^= mask
                        z[j], change = -z[j], -2 * z[j]
                        for k in range(n):
                            local[k] += change * coupling[j, k]
                        above_best += rise
                        if not keep_all and (above_best < 0 or not keep_best):
                            above_best = 0.0
                            _copy(string, strings, frame, read)
