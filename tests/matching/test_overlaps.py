"""Spikes that overlap in time and space."""

import numpy as np
import pytest

from snakecircus.fitting.chunks import fit_chunks
from snakecircus.matching.gpu.device import Device
from snakecircus.settings.sections import Fitting
from snakecircus.simulation import Unit, accuracies, grid


@pytest.mark.parametrize("sizes", [(15, 15), (40, 10)])
def test_two_neighbours_are_told_apart_at_every_lag(make_scene, sizes):
    lags = np.arange(-45, 45.1, 0.25)
    samples = 400.3 * (1 + np.arange(len(lags)))
    units = [
        Unit((0, 10), sizes[0], times_s=samples / 20_000),
        Unit((20, 30), sizes[1], width_ms=0.16, times_s=(samples + lags) / 20_000),
    ]
    scene = make_scene(grid(2, 3), units, 400 * (len(lags) + 2))
    for train, true, amplitudes in zip(
        scene.fit().trains, (samples, samples + lags), scene.truth.amplitudes, strict=True
    ):
        np.testing.assert_allclose(train.samples, true, rtol=0, atol=1.5)
        assert np.median(np.abs(train.amplitudes - amplitudes)) < 0.04


def test_a_collision_is_not_given_to_a_unit_that_looks_like_the_sum(make_scene):
    together, alone = np.arange(1, 21) * 0.02, np.arange(1, 21) * 0.02 + 0.01
    units = [
        Unit((0, 15), 15, times_s=together),
        Unit((25, 35), 15, times_s=together),
        Unit((12, 25), 17, reach_um=35, times_s=alone),
    ]
    scene = make_scene(grid(2, 3), units, 9000)
    for train, true in zip(scene.fit().trains, scene.truth.trains, strict=True):
        np.testing.assert_allclose(train.samples, true, rtol=0, atol=1)


def test_a_crowd_is_resolved(make_crowd):
    crowd = make_crowd(20_000)
    assert accuracies(crowd.truth.trains, [train.samples for train in crowd.fit().trains], 20_000).mean() > 0.95


def test_a_twin_takes_away_the_margin(make_scene):
    unit, log_odds = Unit((0, 0), 20, times_s=np.arange(1, 21) * 0.01), []
    for other in (Unit((25, 75), 20, times_s=[]), Unit((0, 1), 20, times_s=[])):
        spikes = make_scene(grid(2, 4), [unit, other], 5000).fit()
        log_odds.append(np.concatenate([train.log_odds for train in spikes.trains]))
    assert list(map(len, log_odds)) == [20, 20]
    assert log_odds[0].min() > 1000 and log_odds[1].max() < 30


@pytest.mark.parametrize("on_gpu", [False, True])
@pytest.mark.parametrize(("sizes", "found_without"), [((30, 8, 30), 20), ((25, 15, 14), 32)])
def test_a_spike_between_two_others_is_not_absorbed(make_scene, on_gpu, sizes, found_without):
    times_s = np.arange(1, 41) * 0.005
    jitters_s = np.random.default_rng(0).normal(0, 2e-5, (3, 40))
    places = zip([(12, 0), (12, 25), (12, 50)], sizes, strict=True)
    units = [Unit(*place, reach_um=40, times_s=times_s + own) for place, own in zip(places, jitters_s, strict=True)]
    scene = make_scene(grid(2, 3), units, 4200)
    device = Device("NumPy", np, np.asarray, lambda: 2**28) if on_gpu else None
    spikes = fit_chunks(scene.whitened, scene.templates, scene.whitened.chunks(1), Fitting(), 1, device)
    assert accuracies(scene.truth.trains, [train.samples for train in spikes.trains], 20_000).min() >= 0.9
    if on_gpu:  # where the move can be switched off, to show that the scene needs it
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("snakecircus.matching.gpu.explaining.with_masked", lambda *_: None)
            spikes = fit_chunks(scene.whitened, scene.templates, scene.whitened.chunks(1), Fitting(), 1, device)
        assert len(spikes.trains[1].samples) < found_without
