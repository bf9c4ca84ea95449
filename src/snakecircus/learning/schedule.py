"""How large each pass of learning is, and when learning ends."""

import numpy as np

from snakecircus import tuning
from snakecircus.learning.sampling import draw_sample, full_sample_seconds
from snakecircus.signal.chunks import Chunk
from snakecircus.signal.whitened import Whitened


class Schedule:
    """Growing samples, then the full one; then the full one again, with no search, until nothing needs mending."""

    def __init__(self, whitened: Whitened, most_passes: int) -> None:
        self._whitened, self._full_s, self._passes_left = whitened, full_sample_seconds(whitened), most_passes
        self._drift_share = tuning.FIRST_DRIFT_SHARE if whitened.n_drift_terms else 1.0
        first_s = np.clip(tuning.FIRST_CHANNEL_S / len(whitened.neighbours), *tuning.FIRST_LIMITS_S)
        self.seconds = min(float(first_s), self._full_s)
        # The share of the full sample that a pass would have in a long recording. A short one needs as many passes.
        self._planned = min(self.seconds / self._full_s, 1 / 4)
        self.growing, self.done = True, most_passes == 0
        if most_passes == 1:
            self._stop_growing()

    def sample(self) -> list[Chunk]:
        return draw_sample(self._whitened, self.seconds, self._drift_share)

    def advance(self, n_templates: int, n_new: int, mended_share: float) -> None:
        """Plans the next pass from the templates that the last one gave and added, and the signal that it freed."""
        self._passes_left -= 1
        unsettled = mended_share > tuning.UNSETTLED_SHARE
        self.done = self._passes_left == 0 or not (self.growing or unsettled)
        was_full = min(self._planned, self._drift_share) >= 1
        may_search_again = unsettled and self._passes_left > 2
        if self._passes_left == 1 or (was_full and not may_search_again):
            self._stop_growing()
        else:
            self._grow(few_are_new=n_new <= tuning.SETTLED_SHARE * n_templates)

    def _grow(self, few_are_new: bool) -> None:
        self._drift_share, self._planned = self._drift_share * tuning.GROWTH, self._planned * tuning.GROWTH
        self.seconds = min(self.seconds * tuning.GROWTH, self._full_s)
        nearly_full = min(self._planned, self._drift_share) * tuning.GROWTH > 1
        if nearly_full or (few_are_new and self._drift_share >= 1):
            self._take_full_sample()

    def _stop_growing(self) -> None:
        self.growing = False
        self._take_full_sample()

    def _take_full_sample(self) -> None:
        self.seconds, self._planned, self._drift_share = self._full_s, 1.0, 1.0
