"""`linksim solve`."""

from pathlib import Path
from typing import Annotated

import typer


def solve(
    a_file: Annotated[
        Path,
        typer.Argument(
            help="The matrix A, m × n, or a QUBO's Q: .npy, .npz, .mat, HDF5, text or .qubo.",
        ),
    ],
    b_file: Annotated[
        Path | None,
        typer.Argument(help="The vector b, or a column for each problem. Not for a QUBO."),
    ] = None,
    solver: Annotated[str, typer.Option(metavar="NAME", help="qaoa, annealing, random or exact.")] = "qaoa",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the solver, such as depth=2."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Fixes the solver's randomness.")] = 0,
    a_variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="A's name, in a file of several arrays.")
    ] = None,
    b_variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="b's name, in a file of several arrays.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print x, residual and stats as one line of JSON a problem.")
    ] = False,
    complex_axis: Annotated[
        str | None,
        typer.Option(metavar="first|last", help="The axis of A and b that holds real and imaginary parts."),
    ] = None,
) -> None:
    """Solve binary least squares, or a QUBO.

    It finds the x of zeros and ones with the lowest ‖Ax − b‖ or, given one matrix Q, the lowest xᵀQx.
    """
    import json

    from detectors.base.errors import InputError
    from detectors.base.options import match_name
    from detectors.batch import MAX_ANTENNAS
    from detectors.least_squares.forms import QUBO, least_squares_from_qubo
    from detectors.least_squares.solver import solve_binary_least_squares
    from linksim.files.arrays import read_array
    from linksim.files.variable import Variable

    options: dict[str, str] = {}
    for setting in settings or []:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not key or not equals or key in options:
            raise InputError(f"--set {setting}: give each option once, as KEY=VALUE")
        if key in ("a", "b", "solver", "seed"):
            raise InputError(f"--set {setting}: {key} is not an option of the solver; see --help")
        options[key] = value.strip("\"'")
    end = complex_axis and match_name(complex_axis, ("first", "last"), "--complex-axis")

    def check_size(matrix: Variable) -> None:
        if len(matrix.shape) == 2 and matrix.shape[1] > MAX_ANTENNAS:
            raise InputError(f"{a_file} has {matrix.shape[1]} variables; the limit is {MAX_ANTENNAS}")

    a, qubo = read_array(a_file, a_variable, end, check_size), None
    if b_file is not None:
        b = read_array(b_file, b_variable, end)
    elif b_variable:
        b = read_array(b_file := a_file, b_variable, end)
    else:
        try:
            qubo = QUBO.from_matrix(a)
        except InputError as error:
            raise InputError(f"{a_file} alone is read as a QUBO: {error}; for least squares, add b") from None
        a, b = least_squares_from_qubo(qubo)
    if b.ndim < 2 or (a.ndim == 2 and b.shape == (1, len(a))):
        b = b.reshape(-1, 1)  # MATLAB and CSV keep a vector as a row as often as a column.
    if a.ndim != 2 or b.ndim != 2 or len(a) != len(b):
        raise InputError(
            f"{a_file} must hold an m × n matrix and {b_file} m values or rows, but their shapes are "
            f"{a.shape} and {b.shape}; check the order of the files, and whether A is transposed"
            + (
                ". If an axis holds real and imaginary parts, give --complex-axis"
                if 2 in a.shape[::2] and a.ndim == 3
                else ""
            )
        )
    found = solve_binary_least_squares(a, b, solver, seed, **options)
    name, figures = ("value", qubo.value(found.x.T)) if qubo else ("residual", found.residual)
    for problem, (x, figure) in enumerate(zip(found.x.T, figures, strict=True)):  # type: ignore[arg-type]
        if as_json:
            stats = {key: values[problem].item() for key, values in found.stats.items()}
            typer.echo(json.dumps({"x": x.tolist(), name: figure, "stats": stats}))
        else:
            typer.echo(f"x = {' '.join(map(str, x))}\n{name} = {figure:.9g}")
