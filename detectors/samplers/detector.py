"""The base of detectors that sample spin strings."""

from abc import abstractmethod

from pydantic import Field

from detectors.base.options import Options
from detectors.batch import Batch
from detectors.contract import Detection, Detector
from detectors.ising import IsingBatch
from detectors.parts import decide_in_parts
from detectors.priors import posterior_ising
from detectors.samplers.scoring import Scoring, frames_in_a_part
from detectors.samplers.strings import Samples
from detectors.soft import CHECK_RIVALS

MAX_SHOTS = 10_000_000


class SamplingDetector(Options, Detector):
    """The part that QAOA and the classical samplers share. Subclasses write `sample`."""

    soft: bool = Field(False, description="Also give max-log LLRs over the samples.")
    llr_clip: float = Field(
        8.0, gt=0, description="Largest |LLR| of a bit whose other value was not sampled."
    )
    check_rivals: bool = Field(False, description=CHECK_RIVALS)
    track_shots: bool = Field(False, description="Also decide after 1, 2, 4, … of the same shots.")

    @abstractmethod
    def sample(self, batch: Batch, problems: IsingBatch) -> Samples:
        """Draw strings for the batch's Ising problems, which include its prior."""

    @abstractmethod
    def samples_per_frame(self) -> int:
        """How many strings `sample` returns for each frame."""

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.soft, self.llr_clip, self.track_shots, self.check_rivals)

    def decide(self, batch: Batch) -> Detection:
        def decide_part(part: Batch) -> Detection:
            return self.scoring.decide(part, self.sample(part, posterior_ising(part)))

        size = frames_in_a_part(batch.link, self.workload(batch.link), self.samples_per_frame())
        return decide_in_parts(batch, decide_part, size, in_parallel=True)
