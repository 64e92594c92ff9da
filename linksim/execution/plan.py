"""Where a series is cut into chunks, and by which rules it ends. A store keeps this for `merge`."""

from dataclasses import dataclass

from linksim.scenario.sections import RareEvents, Stop


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """It follows from the link and the curve alone, and never from a clock."""

    stop: Stop
    frames_per_draw: int
    frames_per_group: int
    chunk_groups: int
    """In the largest chunk."""
    first_chunk: int | None
    """About the frames in the first one. None if all have the largest size."""
    rare_events: RareEvents | None = None
    method: str = ""
    """A digest of all that decides the series' populations beside its identity."""
    refusal: str | None = None
    """Why it can have none."""

    @property
    def max_frames(self) -> int:
        return -(-self.stop.max_frames // self.frames_per_group) * self.frames_per_group

    def cut_after(self, frame: int) -> int:
        """Where the frame's chunk ends. Chunks grow, so that a stopping rule overshoots by half at most."""
        size = self.frames_per_group
        group, largest = frame // size, self.chunk_groups
        if self.first_chunk:
            growing = max(1, self.first_chunk >> (size - 1).bit_length(), 1 << max(0, group.bit_length() - 2))
            largest = min(1 << (largest.bit_length() - 1), growing)
        return min((group // largest + 1) * largest * size, self.max_frames)
