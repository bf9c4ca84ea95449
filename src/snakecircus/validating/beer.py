"""The Best Ellipsoidal Error Rate of one known cell (Harris et al. 2000)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from snakecircus.settings.sections import Validating
from snakecircus.signal import chunks
from snakecircus.signal.statistics import evenly
from snakecircus.store.filtered import Filtered
from snakecircus.validating import events
from snakecircus.validating.classifier import Boundary, Classifier, train
from snakecircus.validating.features import Projection, learn_projection
from snakecircus.validating.holdout import Holdout, draw_tested, hold_out
from snakecircus.validating.scores import TOLERANCE_MS, Score, matched, score

FEWEST_EVENTS = 10  # of each class, to train on
MOST_BASIS_EVENTS = 2000


@dataclass(frozen=True)
class Cell:
    site: events.Site
    channels: np.ndarray  # those that give features, the nearest first
    samples: np.ndarray  # its spikes, moved to their extracellular peaks
    holdout: Holdout
    tolerance: int

    def training_score(self, reported: np.ndarray) -> Score:
        return score(self.holdout.training(self.samples), self.holdout.training(reported), self.tolerance)

    def test_score(self, reported: np.ndarray) -> Score:
        return score(self.holdout.testing(self.samples), self.holdout.testing(reported), self.tolerance)


@dataclass(frozen=True)
class Learned:
    projection: Projection
    features: np.ndarray  # (events, dimensions)
    classifier: Classifier


@dataclass(frozen=True)
class Beer:
    samples: np.ndarray  # (events,)
    labels: np.ndarray  # (events,) whether the known cell fired
    learned: Learned | None  # None where one of the two classes has too few events to learn from
    score: Score
    start_score: Score  # of the first ellipsoid
    roc: dict[float, Score]  # by class weighting


def place_cell(
    filtered: Filtered, known: np.ndarray, channel: int | None, peaks: str, radius_um: float, settings: Validating
) -> Cell:
    """Splits the known spikes, and finds the cell's channel and delay from the training part alone."""
    tested = draw_tested(len(known), settings.test_size)
    site = events.locate(filtered, known[~tested], peaks, channel)
    samples = known + site.delay
    holdout = hold_out(samples, tested, settings.test_size, filtered.n_samples, filtered.rate_hz)
    live = (samples >= 0) & (samples < filtered.n_samples) & ~chunks.inside(samples, filtered.dead)
    channels = filtered.probe.near(site.channel, settings.radius_factor * radius_um)
    return Cell(site, channels, samples[live], holdout, filtered.samples(TOLERANCE_MS))


def estimate_beer(
    filtered: Filtered, cell: Cell, crossings: Mapping[int, events.Crossings], settings: Validating, threads: int
) -> Beer:
    reach = filtered.samples(events.EXCLUSION_MS)
    samples = events.pick_events(crossings, cell.channels, reach)
    labels = matched(cell.samples, samples, reach)
    own, others = (cell.holdout.training(samples[marks]) for marks in (labels, ~labels))
    if min(len(own), len(others)) < FEWEST_EVENTS:
        # All that is left to decide is whether to accept every event or none.
        only = cell.test_score(samples if len(own) > len(others) else samples[:0])
        return Beer(samples, labels, None, only, only, {})

    examples = np.union1d(*(group[evenly(len(group), MOST_BASIS_EVENTS)] for group in (own, others)))
    snippets = events.describe_events(filtered, examples, cell.channels, np.asarray, threads)
    projection = learn_projection(snippets, np.isin(examples, own))
    features = events.describe_events(filtered, samples, cell.channels, projection, threads)
    training = ~cell.holdout.tests(samples)
    classifier = train(
        features[training],
        labels[training],
        undetected=len(cell.holdout.training(cell.samples)) - len(own),
        max_iter=settings.max_iter,
        learning_rate=settings.learning_rate,
        roc_sampling=settings.roc_sampling,
        threads=threads,
    )

    def tested(boundary: Boundary) -> Score:
        return cell.test_score(samples[boundary(features) > 0])

    roc = dict(zip(classifier.weights.tolist(), map(tested, classifier.boundaries), strict=True))
    learned = Learned(projection, features, classifier)
    return Beer(samples, labels, learned, tested(classifier.boundary), tested(classifier.start), roc)
