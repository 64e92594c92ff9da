import pickle

import numpy as np
import pytest

from detectors import QAOA, InputError, limit_threads

VARIATIONAL = {"angles": "variational", "evaluations": 14, "starts": 2}
VARIANTS = [
    {"max_qubits": 4},
    {"max_qubits": 4, "inner": "annealing"},
    {"max_qubits": 4, "warm_start": "ep", "polish": True},
    {"max_qubits": 4, "rounds": 2, **VARIATIONAL},
    {"warm_start": "ep", "polish": True},
    {"warm_start": "mmse", "depth": 0},
    {**VARIATIONAL, "expectation": "shots"},
    {**VARIATIONAL, "expectation": "shots", "optimizer": "spsa", "initial_angles": "random"},
    {**VARIATIONAL, "expectation": "shots", "optimizer": "cobyla"},
    {**VARIATIONAL, "optimizer": "lbfgs", "warm_start": "mmse"},
    {"hamiltonian": "whitened"},
    {"hamiltonian": "whitened", "entangle": False, "polish": True},
    {"hamiltonian": "whitened", "first_layer": "uncoupled", "max_qubits": 4},
    {"hamiltonian": "whitened", **VARIATIONAL, "optimizer": "lbfgs"},
    {"encoding": "lattice"},
    {"encoding": "lattice", "cubes": 3, "polish": True},
    {"encoding": "lattice", "max_qubits": 3, "rounds": 2, **VARIATIONAL},
    {"encoding": "lattice", "inner": "annealing"},
]


def make(options):
    return QAOA(**{"shots": 8, "soft": True, **({} if "inner" in options else {"depth": 2}), **options})


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_a_frames_answer_does_not_depend_on_its_batch(make_link, options):
    link, detector = make_link(5, 2, "16qam", snr_db=12), make(options)
    whole = link.detect(detector, seed=3)
    with limit_threads(1):
        part = pickle.loads(pickle.dumps(detector)).detect(
            link.y[3:4], link.h[3:4], *link[2:4], 3, first_frame=3
        )
    np.testing.assert_equal((part.bits, part.llr), (whole.bits[3:4], whole.llr[3:4]))
    np.testing.assert_equal(part.stats, {name: values[3:4] for name, values in whole.stats.items()})
    assert detector.workload(link.batch.link).seconds_per_frame > 0
    assert detector.describe(link.batch.link, 10)


@pytest.mark.filterwarnings("ignore::angle_tables.TableWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_degenerate_links_give_finite_answers(make_link, options):
    link = make_link(5, 6, rx=12)
    h = link.h.copy()
    h[1] *= 1e-6
    h[2, :, 0], h[3, :, 0], h[4] = 0, h[3, :, 1], 0
    y = (h @ (1 - 2.0 * link.bits)[..., None])[..., 0]
    found = make({**options, "shots": 512}).detect(y, h, 0.0)
    assert np.array_equal(found.bits[:2], link.bits[:2])
    assert (np.abs(found.llr[:2]) > 1).all()
    assert all(np.isfinite(values).all() for values in (found.llr, *found.stats.values()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rounds": 2}, "rounds cannot be used without max_qubits"),
        ({"inner": "exact"}, "inner cannot be used without max_qubits"),
        ({"max_qubits": 8, "inner": "exact", "shots": 5}, "shots cannot"),
        ({"max_qubits": 8, "inner": "random", "depth": 2}, "depth cannot"),
        ({"max_qubits": 8, "inner": "annealing", "backend": "aer"}, "backend cannot"),
        ({"max_qubits": 8, "track_shots": True}, "track_shots cannot"),
        ({"polish": True, "track_shots": True}, "track_shots cannot"),
        ({"depth": 0}, "set warm_start"),
        ({"depth": 0, "warm_start": "ep", "angles": "warm-ep"}, "angles cannot"),
        ({"starts": 3}, 'set angles = "variational"'),
        ({"angles": "variatonal"}, 'did you mean "variational"'),
        ({"angles": "random"}, "unknown angle table"),
        ({**VARIATIONAL, "depth": 4}, "at least 17"),
        ({**VARIATIONAL, "optimizer": "lbfgs", "backend": "aer"}, "exact gradients"),
        ({**VARIATIONAL, "optimizer": "lbfgs", "expectation": "shots"}, "exact gradients"),
        ({**VARIATIONAL, "initial_angles": "random", "channel_gain": 1}, "channel_gain cannot"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        QAOA(**options)


def test_detectors_with_different_results_are_stored_apart(make_link):
    link = make_link(1, 8).batch.link
    starts = [{"angles": "variational", "initial_angles": start} for start in ("random", "sk", "published")]
    all_options = [{}, {"angles": "sk"}, {"angles": "variational"}, *starts, *VARIANTS]
    keys = {repr((one.identity(), one.data_digests(link))) for one in map(make, all_options)}
    assert len(keys) == len(all_options)
