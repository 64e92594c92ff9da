import numpy as np
import pytest
from scipy.stats import norm

import linksim
from linksim.receiver.adc import ADC
from linksim.receiver.noise import variances

pytestmark = pytest.mark.filterwarnings("ignore::detectors.DetectorWarning")

# The least distortion of a uniform quantiser on a Gaussian input (Max, 1960).
MAX = {1: 0.3634, 2: 0.1188, 3: 0.03744, 4: 0.01154, 5: 0.003490}


class Selective(linksim.Channel):
    """A grid on which the subcarriers fade independently, and each antenna has its own level."""

    grid = property(lambda _: (2, 63))

    def draw(self, rng, first, count, tx, rx):
        h = rng.normal(size=(count, 1, 63, rx, tx, 2)) @ [1, 1j] * 4.0 ** np.arange(rx)[:, None]
        return h.repeat(2, axis=1).reshape(-1, rx, tx)


@pytest.mark.parametrize("bits", range(1, 13))
def test_the_distortion_of_a_gaussian_input_is_the_known_one(received, bits):
    # At this SNR the input is noise.
    sent, signal = received(50_000, sweep={"snr_db": -60}, receiver={"adc_bits": bits})
    distortion = ADC(adc_bits=bits).distortion
    output, power = signal.y * (1 - distortion), sent.noise_var
    assert distortion == pytest.approx(MAX.get(bits, distortion), rel=2e-3)
    if bits <= 7:  # Above that, rare clipped samples make much of it.
        assert np.mean(abs(output - sent.y) ** 2) / power == pytest.approx(distortion, rel=0.03)
    else:
        assert 3 < ADC(adc_bits=bits - 1).distortion / distortion < 4
        unclipped = np.quantile(abs((output - sent.y).real), 0.5) * 4
        assert 0.85 < unclipped**2 / 12 / (power / 2) / distortion < 1
    assert np.mean(signal.y * sent.y.conj()).real / np.mean(abs(sent.y) ** 2) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("model", ["gaussian", "rayleigh"])
def test_a_block_has_two_to_the_bits_levels_at_each_antenna(received, model):
    _, signal = received(4000, channel={"model": model, "coherence": 4000}, receiver={"adc_bits": 2})
    assert [len(np.unique(antenna.real)) for antenna in signal.y.T] == [4] * 4


def test_one_bit_loses_nothing_of_qpsk_without_fading(scenario):
    tables = {"link": {"tx": 1, "modulation": "qpsk"}, "channel": {"model": "awgn"}, "sweep": {"snr_db": 3}}
    ideal, one = linksim.run(scenario(**tables, receiver={"adc_bits": ["ideal", 1]}), workers=1).rows
    assert ideal["bit_errors"] == one["bit_errors"]
    assert one["ber_low"] < norm.sf(10**0.15) < one["ber_high"]


@pytest.mark.parametrize("bits", [1, 3])
def test_on_a_grid_the_samples_in_time_are_quantised_and_each_antenna_is_told_its_distortion(received, bits):
    tables = {"link": {"tx": 2, "rx": 3, "modulation": "qpsk"}, "channel": Selective, "sweep": {"snr_db": 40}}
    sent, signal = received(
        63 * 300, **tables, pilots={"symbols": 0}, receiver={"adc_bits": bits, "estimator": "perfect"}
    )
    for symbol in (signal.y[:63], signal.y[63:126]):
        samples = np.fft.ifft(np.fft.ifftshift(symbol[:, 0]))
        assert 2 ** (bits - 1) < len(np.unique(samples.real.round(9))) <= 2**bits
    noise = signal.y - (signal.h @ signal.point.link.constellation.modulate(sent.bits)[..., None])[..., 0]
    assert np.mean(abs(noise) ** 2 / variances(signal.noise_var), axis=0) == pytest.approx([1] * 3, abs=0.05)


@pytest.mark.parametrize("channel", [{"model": Selective}, {"model": "rayleigh"}])
def test_pilots_pass_the_adc_too(received, channel):
    pilots = {"symbols": 0} if channel["model"] is Selective else {"length": 32}
    tables = {"link": {"tx": 1, "rx": 1}, "channel": channel, "pilots": pilots, "sweep": {"snr_db": 0}}
    ideal, coarse = (received(63 * 100, **tables, receiver={"adc_bits": bits}) for bits in ("ideal", 1))
    errors = [sent.estimation_error(signal.h).mean() for sent, signal in (ideal, coarse)]
    assert errors[1] > 1.5 * errors[0]
