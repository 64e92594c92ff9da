"""Programs rely on these names: add to the lists, and never take away."""

import ast
import pydoc
from importlib import import_module
from pathlib import Path

import pytest

PUBLIC = {
    "angle_tables": """AngleTable Angles Entry MimoLimit TableError TableWarning default_name
        depth_one_cost load mimo_limit shipped sk_energy""",
    "detectors": """Annealing Backend Batch Bifurcation BinarySolution CircuitShape Circuits
        Detection Detector DetectorError DetectorWarning
        ExhaustiveML ExpectationPropagation InputError Ising IsingBatch KBest Klein LinkShape MMSE MMSEPIC
        MessagePassing QAOA QUBO RandomGuessing RecursiveQAOA
        Samples SionnaDetector SphereDecoder Split SuccessiveCancellation
        Workload ZeroForcing constellation create detect_stream ising_from_qubo ising_problems
        job_journal least_squares_from_qubo limit_threads qubo_from_ising qubo_from_least_squares
        solve_binary_least_squares to_sionna""",
    "linksim": "Channel DetectorError InputError OutputError Results load_results load_scenario run",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_type_checker_sees_each_public_name_as_a_program_does(name):
    package = import_module(name)
    assert sorted(package.__all__) == PUBLIC[name].split()
    homes = {
        alias.name: statement.module
        for statement in ast.walk(ast.parse(Path(package.__file__).read_text(encoding="utf-8")))
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }
    for public in package.__all__:
        assert getattr(package, public) is getattr(import_module(homes[public]), public)


@pytest.mark.parametrize("name", PUBLIC)
def test_dir_and_help_show_the_public_names(name):
    package = import_module(name)
    assert [shown for shown in dir(package) if not shown.startswith("__")] == PUBLIC[name].split()
    text = pydoc.plain(pydoc.render_doc(package))
    assert [
        public for public in package.__all__ if f" {public}(" not in text and f"class {public}" not in text
    ] == []
