"""The pieces of the recording from which the noise is measured."""

from collections.abc import Callable, Iterator

import numpy as np

from snakecircus import tuning
from snakecircus.signal.chunks import Chunk, cut, spread
from snakecircus.signal.detection import SAME_PEAK_MS, Detector
from snakecircus.signal.parallel import ordered_map
from snakecircus.signal.separable import Separable, channel_major
from snakecircus.signal.subsample import nearest_sample
from snakecircus.store.filtered import Filtered
from snakecircus.whitening import noise

PIECE_S = 0.25
FEW_PIECES = 12  # enough for a figure that all channels share, or that needs no pairs of them
MAD_SAMPLES = 30_000  # a channel; the median of that many is good to under a percent


def _usual(traces: Filtered, pieces: list[Chunk]) -> list[Chunk]:
    """Those that are not much louder than the quiet ones. Louder noise is whitened apart, where it occurs."""
    levels = traces.noise_counts.clip(1e-3)

    def loudness(piece: Chunk) -> float:
        """In the loudest of four short looks at it."""
        size = max((piece.stop - piece.start) // 16, 1)
        starts = range(piece.start, piece.stop, 4 * size)
        return max(float(np.median(np.abs(traces.read(start, start + size)[::4] / levels))) for start in starts)

    sizes = np.array([loudness(piece) for piece in pieces])
    limit = tuning.LOUDER * np.quantile(sizes[sizes > 0], tuning.USUAL_QUANTILE) if sizes.any() else 0
    return [piece for piece, size in zip(pieces, sizes, strict=True) if size <= limit]


class Sample:
    """Pieces spread over the recording, read afresh for each estimate so that memory holds only a few."""

    def __init__(
        self, traces: Filtered, seconds: float, padding: int, nearby: np.ndarray, safety: int, threads: int
    ) -> None:
        """A sample is silent unless a spike on a channel `nearby` is within `safety` samples of it."""
        self.traces, self.nearby, self.threads, self._safety = traces, nearby, threads, safety
        every_piece = cut(traces.n_samples, traces.samples(PIECE_S * 1000), padding)
        count = int(np.ceil(seconds / PIECE_S))
        self.pieces = _usual(traces, spread(every_piece, traces.dead, 2 * count))[:count]
        same_spike = traces.samples(SAME_PEAK_MS)
        self._loud = Detector(
            np.ones(1), tuning.SILENCE_SD * traces.noise_counts.clip(1e-3), "both", nearby, same_spike, same_spike
        )

    def silent_products(
        self, mixer: Separable | None, pairs: np.ndarray, lags: range, most: int | None = None
    ) -> np.ndarray:
        """(lags, pairs): the mean product of two of the mixer's outputs over the silent samples."""

        def products(block: np.ndarray, live: np.ndarray) -> np.ndarray:
            peaks = self._loud.find(block, 0)
            silent = noise.silence(
                block.shape, nearest_sample(peaks.fine_times), self.nearby[peaks.channels], self._safety
            )
            silent &= live
            block = mixer.apply(block) if mixer else block
            block *= silent
            return np.array([noise.lagged_products(block, silent, pairs, lag) for lag in lags])

        totals = sum(self._map(products, most), np.zeros((len(lags), 2, len(pairs))))
        return totals[:, 0] / totals[:, 1].clip(1)

    def silent_autocorrelation(self, mixer: Separable, lags: range) -> np.ndarray:
        """(lags,) on the typical channel."""
        each_alone = np.repeat(np.arange(len(self.nearby)), 2).reshape(-1, 2)
        return np.median(self.silent_products(mixer, each_alone, lags, FEW_PIECES), axis=1)

    def deviations(self, mixer: Separable) -> np.ndarray:
        """(channels,) the MAD of the mixer's outputs, spikes included."""
        step = max(1, round(min(len(self.pieces), FEW_PIECES) * PIECE_S * self.traces.rate_hz / MAD_SAMPLES))

        def of_piece(block: np.ndarray, live: np.ndarray) -> np.ndarray:
            return noise.median_deviations(mixer.apply(block).take(np.flatnonzero(live)[::step], axis=1))

        deviations = np.median(list(self._map(of_piece, FEW_PIECES)) or [np.ones(len(self.nearby))], axis=0)
        return np.where(deviations > 0, deviations, 1)

    def _map(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], most: int | None) -> Iterator[np.ndarray]:
        """Hands each piece's traces to `function`, with marks on the samples that are its own and not dead."""

        def visit(piece: Chunk) -> np.ndarray:
            block = channel_major(self.traces.read(piece.first, piece.last))
            return function(block, piece.owns(piece.first + np.arange(block.shape[1]), self.traces.dead))

        return ordered_map(visit, self.pieces[:most], self.threads)
