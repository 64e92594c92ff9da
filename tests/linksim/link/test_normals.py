import numpy as np
import pytest
from scipy.stats import ks_2samp

import linksim
from linksim.link.frames import FrameSource
from linksim.link.normals import normals_per_frame, transmission_from_normals


@pytest.mark.parametrize(
    "channel",
    [
        {"model": "gaussian", "csi_error_var": 0.3},
        {"model": "rayleigh", "pilots": 2},
        {"model": "awgn"},
        *({"model": "rician", "line_of_sight": kind} for kind in ("broadside", "random", "users")),
        {"model": "kronecker", "rx_correlation": 0.9, "tx_correlation": [[1, "0.6j"], ["-0.6j", 1]]},
    ],
    ids=lambda channel: "-".join(map(str, channel.values()))[:20],
)
def test_frames_from_normal_numbers_are_distributed_as_a_runs(scenario, channel):
    point = linksim.load_scenario(scenario(link={"tx": 2, "rx": 3}, channel=channel)).points[0]
    run = FrameSource(point, 1).frames(0, 8000)
    normals = np.random.default_rng(0).normal(size=(8000, normals_per_frame(point)))
    made = transmission_from_normals(point, normals, run.bits)

    def figures(sent):
        noise = sent.y - (sent.h @ (1.0 - 2 * sent.bits)[..., None])[..., 0]
        across = (sent.h[..., 0] * sent.h[..., 1].conj()).sum(axis=1)
        return (
            np.linalg.norm(noise, axis=1),
            np.linalg.svd(sent.h)[1][:, 1],
            across.imag,
            abs(sent.h.sum(axis=1)[:, 0]),
        )

    assert (made.noise_var, made.y.dtype) == (run.noise_var, run.y.dtype)
    assert min(ks_2samp(*pair).pvalue for pair in zip(figures(made), figures(run), strict=True)) > 1e-3


@pytest.mark.parametrize("table", [{"pilots": {}}, {"interference": {"inr_db": 0}}])
def test_pilots_and_interference_have_no_such_form(scenario, table):
    assert normals_per_frame(linksim.load_scenario(scenario(**table)).points[0]) is None
