"""The receiver's parts, on signals made by hand."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from massloc_ros.core.coded.acquisition import correlator
from massloc_ros.core.coded.acquisition.admission import NEW_ALIAS_IMBALANCE
from massloc_ros.core.coded.acquisition.correlator import Correlator, scan_around
from massloc_ros.core.coded.aliases import highest_peaks, imbalance
from massloc_ros.core.coded.codebook import Codebook
from massloc_ros.core.coded.disturbance import subdue
from massloc_ros.core.coded.lock.despreading import despread
from massloc_ros.core.coded.paths import Timings
from massloc_ros.core.coded.phasors import inner, power
from massloc_ros.core.coded.window import Window, Windows
from massloc_ros.core.codes import FAMILIES, Signal, wrapped

SIGNAL = Signal()
BOOK, WINDOW = Codebook(SIGNAL), Window(SIGNAL, 2034.5)
CHIP = 1 / SIGNAL.chip_rate_hz
RATES = np.arange(-28, 29) * WINDOW.rate_resolution
seeded = settings(max_examples=25)


def noise(*shape, seed=0):
    """Return complex noise of unit power."""
    parts = np.random.default_rng(seed).normal(size=(*shape, 2)) / np.sqrt(2)
    return parts.astype(np.float32).view(np.complex64)[..., 0]


def replicas(tag, *motion):
    return BOOK.replicas(Timings.single(tag, *motion), WINDOW.times)


@seeded
@given(st.sampled_from(FAMILIES), st.integers(1, 372), st.floats(0, 0.5), st.floats(-0.01, 0.01))
def test_a_replica_is_the_delayed_and_stretched_sound(family, tag, delay, rate):
    signal, times = Signal(family), WINDOW.times
    lines = np.fft.fft(signal.chips(tag))
    hertz = np.fft.fftfreq(len(lines), 1 / signal.chip_rate_hz)
    drift = rate * times + 0.002 * times**2
    expected = np.exp(2j * np.pi * np.outer(times - delay - drift, hertz)) @ lines
    expected *= np.exp(-2j * np.pi * signal.carrier_hz * drift) / np.linalg.norm(lines)
    wave = Codebook(signal).replicas(Timings.single(tag, delay, rate, 0.004), times).wave
    assert power(wave - expected).mean() < 1e-4


def acquire(tag, delay, rate):
    """Return whether one window gives the true peak, and how lopsided the peak that it gives is."""
    beam = 0.9 * replicas(tag, delay, rate, 0).wave + noise(1, WINDOW.length)
    (peak,) = Correlator(BOOK, WINDOW, beam).scan([tag, 1 + tag % 375], RATES)
    assert peak.tag == tag
    paths = highest_peaks(Timings.single(tag, peak.delay, peak.delay_rate), beam, BOOK, WINDOW)
    found = BOOK.replicas(paths, WINDOW.times)
    return (
        abs(wrapped(paths.delay[0] - delay, 0.5)) < 0.4 * CHIP
        and abs(paths.delay_rate[0] - rate) < WINDOW.rate_resolution
    ), abs(imbalance(inner(found.wave, beam), inner(found.twin, beam))[0])


def test_a_tag_under_the_noise_is_acquired_in_delay_and_doppler():
    assert acquire(78, 0.3424607983825904, 0.00016266866780239794)[0]  # a false peak wins the scan
    random = np.random.default_rng(0)
    tags, (delays, rates) = random.integers(8, 376, 300).tolist(), random.random((2, 300))
    finds = map(acquire, tags, 0.5 * delays, 0.008 * (2 * rates - 1))
    assert np.mean([is_true for is_true, _ in finds]) >= 0.99


@seeded
@given(st.integers(8, 375), st.floats(0, 0.5), st.floats(-0.008, 0.008))
@example(249, 0.1911990508693589, -0.004443864745098248)  # between cells, where a ridge wins
def test_a_find_is_admitted_if_and_only_if_it_is_the_true_peak(tag, delay, rate):
    is_true, lopsided = acquire(tag, delay, rate)
    assert is_true == (lopsided < NEW_ALIAS_IMBALANCE)


def test_noise_passes_the_scans_no_more_often_than_stated(monkeypatch):
    monkeypatch.setattr(correlator, "FALSE_ALARM", 0.2)
    band = np.abs(np.fft.fftfreq(WINDOW.length, 1 / WINDOW.rate)) < 950
    wide = near = 0
    for seed in range(150):
        beam = np.fft.ifft(np.fft.fft(noise(1, WINDOW.length, seed=seed)) * band).astype("c8")
        wide += len(Correlator(BOOK, WINDOW, beam).scan([seed + 10], RATES))
        near += len(
            scan_around(BOOK, WINDOW, beam, Timings.single(seed + 10, 0, 0), (0.04, 0.01), 0.01)
        )
    assert 2 < wide < 0.2 * 150 + 10
    assert near < 0.2 * 150 + 10


def test_an_earlier_path_is_found_at_another_doppler():
    beams = noise(2, WINDOW.length)
    beams[1] += replicas(9, 0.2 - 20.3 * CHIP, -0.001, 0).wave[0]
    (peak,) = scan_around(BOOK, WINDOW, beams, Timings.single(9, 0.2, 0.002), (0.04, 0.01), 0.01)
    assert peak.beam == 1
    assert peak.delay == pytest.approx(0.2 - 20.3 * CHIP, abs=0.25 * CHIP)
    assert peak.delay_rate == pytest.approx(-0.001, abs=WINDOW.rate_resolution / 2)


def test_a_peak_on_one_ridge_is_lopsided_and_the_true_one_is_not():
    beam = replicas(12, 0.1, 0, 0).wave
    ridge = replicas(12, 0.1 + 2 * CHIP, 2 * 12 / SIGNAL.period_s / SIGNAL.carrier_hz, 0)
    true, false = (
        imbalance((r.wave.conj() * beam).sum(1), (r.twin.conj() * beam).sum(1))
        for r in (replicas(12, 0.1, 0, 0), ridge)
    )
    assert abs(true) < 0.1
    assert abs(false) > 0.9


def test_a_lock_half_a_period_off_moves_to_the_true_peak():
    paths = Timings.single(12, 0.35, 12 / SIGNAL.carrier_hz)
    paths = highest_peaks(paths, replicas(12, 0.1, 0, 0).wave, BOOK, WINDOW)
    assert wrapped(paths.delay[0], 0.5) == pytest.approx(0.1, abs=0.2 * CHIP)
    assert paths.delay_rate[0] == pytest.approx(0, abs=1e-6)


def test_a_joint_fit_frees_a_tag_from_one_40_db_louder():
    both = BOOK.replicas(
        Timings.single(3, 0.1, 0.001).joined(Timings.single(4, 0.3, 0)), WINDOW.times
    )
    snapshots = noise(2, 8) * np.float32([[100], [1]])
    leads = np.float32([np.linspace(-5e-5, 5e-5, 8), np.zeros(8)])
    sound = both.wave.T @ snapshots + both.slope.T @ (snapshots * leads)
    fit = despread(sound, both, leads)
    assert np.abs(fit.snapshots[1] - snapshots[1]).max() < 0.05
    assert power(fit.residual).mean() < 1e-4 * power(sound).mean()


def test_a_clap_and_a_whistle_are_turned_down_and_plain_sound_is_not():
    plain = noise(WINDOW.length, 8)
    assert subdue(plain) is plain
    clap = plain.copy()
    clap[100:120] *= 100
    whistle = plain + 30 * np.exp(0.77j * np.arange(WINDOW.length)).astype("c8")[:, None]
    for loud in clap, whistle:
        assert power(subdue(loud)).mean() < 0.02 * power(loud).mean()


def test_a_lock_that_has_faded_does_not_jump_to_a_peak_of_noise():
    faded = Timings(np.full(20, 11), np.full(20, 0.2), np.zeros(20), np.zeros(20))
    highest = highest_peaks(faded, noise(20, WINDOW.length), BOOK, WINDOW, locked=True)
    assert (highest.delay == faded.delay).all()


def test_a_nudged_replica_is_that_of_the_moved_path():
    later, rate = 0.08 * CHIP, 2e-4
    turns = -2 * np.pi * SIGNAL.carrier_hz * rate * WINDOW.times[None]
    nudged = replicas(11, 0.2, 0.0).nudged(np.array([later]), turns)
    assert power(nudged.wave - replicas(11, 0.2 + later, rate).wave).mean() < 1e-3


def test_the_last_windows_are_those_of_the_stream_however_long_it_runs():
    stream, windows = noise(40 * WINDOW.hop, 2), Windows(WINDOW)
    for end in range(WINDOW.length, len(stream), WINDOW.hop):
        held = windows.extended(stream[end - WINDOW.length : end])
        assert np.array_equal(held, stream[:end][-3 * WINDOW.length :])
