"""The 5G LDPC code's parity checks, rate matching and encoder (3GPP TS 38.212, 5.3.2 and 5.4.2.1).

A codeword is `columns` blocks of z bits: the message, zeros that pad it, four blocks of core parity, and one
more block for each further row. A row of the base graph is z checks, and its check i sums bit (i + shift) mod
z of the block at each of its edges. Rows whose parity is never sent are left out.
"""

import csv
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from detectors.base.arrays import Array, BitArray
from detectors.base.jit import kernel
from detectors.sionna_bridge import framework

CORE_ROWS = 4
# Every lifting size is one of these times a power of two, and each has its own set of shifts.
_LIFTING_FACTORS = (2, 3, 5, 7, 9, 11, 13, 15)
_LARGEST_LIFTING = 384


class ParityChecks(NamedTuple):
    k: int
    z: int
    message_columns: int
    columns: int
    last_row_checks: int
    """The checks of the last row that matter: the rest end in a parity bit that is not sent."""
    row_starts: Array  # [rows + 1], into the next two
    edge_columns: Array  # [edges], rising within a row
    edge_shifts: Array  # [edges]
    sent: Array  # [n], the place in the codeword of each bit that is sent


def base_graph_number(k: int, n: int) -> int:
    """By the standard's thresholds (7.2.2), which Sionna too applies to k. Graph 1 stops at rate 1/3."""
    return 2 if k <= 292 or (k <= 3824 and k / n <= 0.67) or n > 3 * k else 1


@lru_cache(maxsize=64)
def parity_checks(k: int, n: int) -> ParityChecks:
    if base_graph_number(k, n) == 2:
        graph, message_columns = 2, 10
        filled_columns = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    else:
        graph, message_columns, filled_columns = 1, 22, 22
    z, shift_set = min(
        (factor << power, number)
        for number, factor in enumerate(_LIFTING_FACTORS)
        for power in range(8)
        if k <= filled_columns * (factor << power) and factor << power <= _LARGEST_LIFTING
    )
    edges = _base_graph(graph)
    # The circular buffer skips the first two blocks and the padding. A very low rate goes round it again.
    buffer = np.r_[2 * z : k, message_columns * z : (edges[:, 1].max() + 1) * z]
    sent = buffer[np.arange(n) % len(buffer)].astype(np.int64)
    last = int(sent.max())
    rows = max(CORE_ROWS, last // z + 1 - message_columns)
    edges = edges[edges[:, 0] < rows]
    return ParityChecks(
        k,
        z,
        message_columns,
        message_columns + rows,
        z if rows == CORE_ROWS else last % z + 1,
        np.searchsorted(edges[:, 0], np.arange(rows + 1)).astype(np.int64),
        edges[:, 1].copy(),
        edges[:, 2 + shift_set] % z,
        sent,
    )


@cache
def _base_graph(number: int) -> Array:
    """Row, column and eight shifts of each edge, from Sionna's copy of the standard's table.

    It is read as a file because importing Sionna takes longer than many coded runs.
    """
    framework.release("a coded link")
    folder = framework.package_folder("phy")
    assert folder is not None
    text = (folder / "fec" / "ldpc" / "codes" / f"5G_bg{number}.csv").read_text(encoding="utf-8")
    edges: list[list[int]] = []
    for row, *rest in csv.reader(text.splitlines()[2:], delimiter=";"):
        edges.append([int(row) if row else edges[-1][0], *map(int, rest)])
    return np.array(edges, np.int64)


def encode(checks: ParityChecks, info: BitArray) -> BitArray:
    """The bits that are sent, [codewords, n], for information bits [codewords, k]."""
    words = np.zeros((len(info), checks.columns * checks.z), np.uint8)
    words[:, : checks.k] = info
    # In the sum of the core's rows all parity cancels, but for one shifted copy of the first block.
    core = slice(checks.row_starts[CORE_ROWS])
    shifts = checks.edge_shifts[core][checks.edge_columns[core] == checks.message_columns]
    _add_parity(checks, int(np.bitwise_xor.reduce(shifts)), words)
    return words.take(checks.sent, axis=1)


@kernel
def _add_parity(checks: ParityChecks, core_shift: int, words: BitArray) -> None:
    z, starts = checks.z, checks.row_starts
    for word in words:
        for row in range(-1, len(starts) - 1):
            if row < 0:
                first, stop, unknown, turn = 0, starts[CORE_ROWS], checks.message_columns, core_shift
            elif row == CORE_ROWS - 1:
                continue  # It follows from the sum and the rows before it.
            else:
                first, stop = starts[row], starts[row + 1]
                unknown, turn = checks.edge_columns[stop - 1], 0
            parity = word[unknown * z : (unknown + 1) * z]
            for edge in range(first, stop):
                column = checks.edge_columns[edge]
                if column < unknown:
                    shift = (checks.edge_shifts[edge] - turn) % z
                    _add(parity[: z - shift], word[column * z + shift :])
                    _add(parity[z - shift :], word[column * z :])


@kernel
def _add(total: BitArray, term: BitArray) -> None:
    for index in range(len(total)):
        total[index] ^= term[index]
