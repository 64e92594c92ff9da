"""What the kernels need to know of the processor: its vector registers and its second-level cache."""

import platform
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from llvmlite import binding
from numba.core.registry import cpu_target

_CACHES = Path("/sys/devices/system/cpu/cpu0/cache")
_USUAL_CACHE = 512 << 10
_PROBE = """define void @probe(<16 x float>* %at) {
  %value = load <16 x float>, <16 x float>* %at
  %square = fmul <16 x float> %value, %value
  store <16 x float> %square, <16 x float>* %at
  ret void
}"""


@dataclass(frozen=True, slots=True)
class Registers:
    """How a kernel fills the vector registers. Every choice gives right results on every processor."""

    lanes: int  # floats in a vector
    rows: int  # complex vectors that are held at once, in half of the registers

    @property
    def lane_qubits(self) -> int:
        return self.lanes.bit_length() - 1

    @property
    def qubits(self) -> int:
        """How many qubits those rows span: five or more."""
        return (self.lanes * self.rows).bit_length() - 1

    @property
    def is_cramped(self) -> bool:
        """Whether there are too few rows to hide the latency of a phase and a chain of shuffles after it."""
        return self.rows < 8


AVX512, AVX2, NEON = Registers(16, 8), Registers(8, 4), Registers(4, 8)


def registers_of(triple: str, cpu: str, features: str) -> Registers:
    """LLVM is asked, since a processor's name alone can imply its features. SSE gets NEON's width."""
    target = binding.Target.from_triple(triple).create_target_machine(cpu=cpu, features=features)
    assembly = target.emit_assembly(binding.parse_assembly(_PROBE))
    return AVX512 if "zmm" in assembly else AVX2 if "ymm" in assembly else NEON


@cache
def native_registers() -> Registers:
    """For the processor that Numba compiles for, which `NUMBA_CPU_NAME` can change."""
    return registers_of(*cpu_target.target_context.codegen().magic_tuple())


@cache
def second_level_cache() -> int:
    """Its size in bytes, or a usual one if the system does not tell."""
    with suppress(OSError, ValueError, subprocess.SubprocessError):
        if platform.system() == "Darwin":
            return int(subprocess.check_output(["/usr/sbin/sysctl", "-n", "hw.l2cachesize"])) or _USUAL_CACHE
        for folder in _CACHES.glob("index*"):
            if int((folder / "level").read_text()) == 2:
                return int((folder / "size").read_text().strip().removesuffix("K")) << 10 or _USUAL_CACHE
    return _USUAL_CACHE
