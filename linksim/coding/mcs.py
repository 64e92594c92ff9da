"""The modulation and coding schemes of 3GPP TS 38.214, tables 5.1.3.1-1 to 5.1.3.1-4."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from detectors.base.errors import InputError
from detectors.base.options import match_keys, read_number
from linksim.coding.ldpc import LDPC, LONGEST_CODEWORD, LONGEST_LOW_RATE_MESSAGE, LONGEST_MESSAGE

# Code rates times 1024, in the order of the index.
_TABLES: dict[int, dict[str, tuple[float, ...]]] = {
    1: {
        "qpsk": (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        "16qam": (340, 378, 434, 490, 553, 616, 658),
        "64qam": (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        "qpsk": (120, 193, 308, 449, 602),
        "16qam": (378, 434, 490, 553, 616, 658),
        "64qam": (466, 517, 567, 616, 666, 719, 772, 822, 873),
        "256qam": (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        "qpsk": (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        "16qam": (340, 378, 434, 490, 553, 616),
        "64qam": (438, 466, 517, 567, 616, 666, 719, 772),
    },
    4: {
        "qpsk": (120, 193, 449),
        "16qam": (378, 490, 616),
        "64qam": (466, 517, 567, 616, 666, 719, 772, 822, 873),
        "256qam": (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        "1024qam": (805.5, 853, 900.5, 948),
    },
}
_SHORTEST_DEFAULT = 1024
# At low rates a default message leaves room for a CRC, as a transport block does.
_CRC_BITS = 16


@dataclass(frozen=True, slots=True)
class Scheme:
    modulation: str
    rate: float

    def code(self, options: Mapping[str, Any], bits_per_draw: int) -> LDPC:
        """The code of this rate, rounded down to whole bits, with the other `options` of a `[code]` table.

        Unless they give n, codewords are as long as it takes to fill whole channel draws, so that filler
        bits do not lower one scheme's throughput more than another's.
        """
        options = match_keys(options, LDPC.model_fields)
        if "k" in options:
            raise InputError("mcs sets the code's rate, so k follows from n; remove k, or use modulation")
        room = 0 if "n" in options else _CRC_BITS
        longest_message = LONGEST_MESSAGE if self.rate > 1 / 3 else LONGEST_LOW_RATE_MESSAGE - room
        shortest, longest = math.ceil(12 / self.rate), min(LONGEST_CODEWORD, int(longest_message / self.rate))
        if "n" in options:
            n = read_number(options["n"])
            if not (isinstance(n, int | float) and shortest <= n <= longest):
                raise InputError(
                    f"at this mcs's rate of {self.rate:.3g}, choose n from {shortest} to {longest}"
                )
        else:
            capacity = bits_per_draw * -(-_SHORTEST_DEFAULT // bits_per_draw)
            n = capacity // -(-capacity // longest)
        return LDPC(**{"interleaver": "nr", **options, "n": n, "k": int(self.rate * n)})


def scheme(index: int, table: int = 1) -> Scheme:
    if table not in _TABLES:
        raise InputError(
            f"mcs_table = {table}: choose 1 (to 64-QAM), 2 (256-QAM), 3 (low rates) or 4 (1024-QAM)"
        )
    rows = [Scheme(name, rate / 1024) for name, rates in _TABLES[table].items() for rate in rates]
    if not 0 <= index < len(rows):
        raise InputError(f"mcs = {index} is not in table {table}; choose from 0 to {len(rows) - 1}")
    return rows[index]
