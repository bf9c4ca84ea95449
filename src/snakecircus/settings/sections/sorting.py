"""The sections that lead from traces to spikes."""

import math
from typing import Annotated, Any, Literal

from pydantic import field_validator

from snakecircus.settings import values as v
from snakecircus.settings.section import NEW, Section, setting


class Detection(Section):
    """What counts as a spike."""

    section_name = "detection"

    radius: v.PositiveOrAuto = setting(
        "auto",
        "Reach of a template in µm. A number is a strict limit. `auto` starts from the probe file's radius, or one "
        "that suits the geometry, and lets a template grow as far as its spike reaches.",
    )
    n_t: v.Positive = setting(3, "Template length in ms.", was=5, le=50, title="N_t")
    spike_thresh: v.Positive = setting(
        6,
        "Threshold in median absolute deviations (MAD) of the whitened channel; 6 is about 4 standard deviations. "
        "While `matched_filter` is True, change `matched_thresh` instead. This key then only picks the spikes that "
        "the filter is made from, and sets the threshold for `noise_thr`, the preview and BEER.",
    )
    peaks: Annotated[Literal["negative", "positive", "both"], v.AsWord] = setting(
        "both", "Report cells whose spikes point down, up, or either way.", was="negative"
    )
    matched_filter: v.Flag = setting(
        True, "Detect on the traces filtered by the typical spike shape, to catch smaller spikes.", was=False
    )
    matched_thresh: v.Positive = setting(
        6,
        "Threshold of the matched filter, in MADs. It decides which cells are learned. Their spikes are then found by "
        "fitting, also below it.",
        was=5,
    )
    alignment: v.Flag = setting(True, "Align snippets between samples before clustering.")
    dead_channels: v.Channels = setting(
        (),
        "Channels to leave out, numbered as in the probe file. Flat and wildly noisy ones are also found, named and "
        "left out automatically.",
        was=NEW,
    )

    @property
    def dead_columns(self) -> tuple[int, ...]:
        """`dead_channels` without their groups: a channel's number is its column in the recording."""
        if isinstance(self.dead_channels, dict):
            return tuple(sorted({channel for group in self.dead_channels.values() for channel in group}))
        return self.dead_channels


class Filtering(Section):
    """The band-pass filter and the common reference."""

    section_name = "filtering"

    cut_off: v.Band = setting(
        (300, "auto"), "Band edges in Hz of a zero-phase third-order Butterworth filter. `auto` is up to Nyquist."
    )
    filter: v.Flag = setting(True, "False for data that are already filtered.")
    remove_shared: v.Flag = setting(
        True,
        "Find noise that distant channels share, such as muscle and mains, and subtract it with each channel's own "
        "gain. On a probe too small for that, whitening turns such noise down while it lasts.",
        was=NEW,
    )
    remove_median: v.Flag = setting(
        False, "Subtract from each sample the median over the analysed channels of its shank."
    )

    @field_validator("cut_off")
    @classmethod
    def _ascending(cls, edges: tuple[float, Any]) -> tuple[float, Any]:
        if edges[1] != "auto" and edges[0] >= edges[1]:
            raise ValueError("the lower edge comes first")
        return edges


class Whitening(Section):
    """The noise model and the basis of spike shapes."""

    section_name = "whitening"

    spatial: v.Flag = setting(True, "Decorrelate the noise across channels. Estimated where there are no spikes.")
    temporal: v.Flag = setting(True, "Decorrelate the noise across time.", was=False)
    chunk_size: v.Positive = setting(10, "Seconds of data used for the estimate. Lower it to save time.", was=60)
    safety_time: v.NonNegative = setting(
        1, "Margin in ms around spikes, both for finding silence and for picking isolated spikes."
    )
    max_elts: v.Count = setting(10000, "Most waveforms per channel gathered for the temporal PCA basis.")
    nb_elts: v.Share = setting(0.8, "Share of `max_elts` at which gathering may stop.")
    output_dim: v.Dimension = setting(8, "Size of that basis; below 1, the share of variance to keep.", was=5)


class MotionSettings(Section):
    """Drift of the tissue along the probe."""

    section_name = "motion"

    correct: v.FlagOrAuto = setting("auto", "`auto` corrects where the geometry allows it and drift is seen.", was=NEW)


class Clustering(Section):
    """How templates are learned."""

    section_name = "clustering"

    extraction: Annotated[Literal["median-raw", "mean-raw", "median-pca", "mean-pca", "quadratic"], v.AsWord] = setting(
        "quadratic",
        "How a template is estimated: from traces (`raw`), from features (`pca`), or by joint least squares over all "
        "spikes, which undoes overlaps (`quadratic`).",
        was="median-raw",
    )
    safety_space: v.Flag = setting(True, "A picked spike blocks others on its neighbours too, not only on its channel.")
    safety_time: v.NonNegative = setting(1, "For how many ms a picked spike blocks others.")
    max_elts: v.Count = setting(10000, "Most spikes gathered per unit, and per channel, in one pass.")
    nb_elts: v.Share = setting(0.8, "Share of `max_elts` at which gathering may stop.")
    nclus_min: v.Fraction = setting(
        0.002,
        "Smallest new cluster, as a share of its channel's clustered spikes. A cluster always needs 8 spikes, so "
        "values below 0.005 change nothing.",
    )
    max_clusters: v.Count = setting(
        10, "Most clusters per channel in one search. The log names the channels whose first search found more."
    )
    smart_select: v.Flag = setting(False, "Choose the number of density peaks from the data, ignoring `max_clusters`.")
    nb_repeats: v.Index = setting(
        10, "Most passes that refine the clusters. Learning ends sooner once they have settled.", was=3
    )
    smart_search: v.Flag = setting(
        True,
        "On a busy channel, cluster spikes of all sizes in equal numbers, so that rare large units are not lost "
        "among frequent small ones.",
    )
    sim_same_elec: v.NonNegative = setting(
        3, "Clusters closer than this, in units of their spread, are merged. Those farther apart are split."
    )
    cc_merge: v.Share = setting(
        0.995, "Templates of like size whose correlation exceeds this are duplicates.", was=0.975
    )
    dispersion: v.Pair = setting(
        (6, 10),
        "How many MADs a spike's amplitude may lie below, and above, the median of its template. Spikes within a "
        "burst may be smaller.",
        was=(5, 5),
    )
    noise_thr: v.NonNegative = setting(
        0.2, "A spike's fitted peak must also reach this share of `detection.spike_thresh`.", was=0.8
    )
    remove_mixture: v.Flag = setting(True, "Drop a template that is the sum of several others.")
    cc_mixtures: v.Share = setting(
        0.95, "A template counts as such a sum from this correlation on. 1 keeps all sums.", was=0.75
    )
    make_plots: v.ImageFormat = setting(
        "none", "Image format of one plot per channel: density against distance, features, waveforms."
    )


class Fitting(Section):
    """How the recording is explained as a sum of templates."""

    section_name = "fitting"

    chunk: v.Positive = setting(0.5, "Seconds fitted at a time; at least ten template lengths.", was=1)
    max_chunk: v.Limit = setting(math.inf, "Fit only this many chunks, from the start of the recording.")
    amp_auto: v.Flag = setting(True, "Use each template's own amplitude range, and not `amp_limits`.")
    amp_limits: v.Pair = setting((0.3, 30), "Amplitude range of all templates when `amp_auto` is False.")
    collect_all: v.Flag = setting(False, "Also store, per channel, the threshold crossings that no template explains.")
    gpu_only: v.Flag = setting(
        True,
        "When a GPU is used, True fits wholly on it. False leaves it only the scalar products, which saves its memory.",
    )
    device: Annotated[Literal["auto", "cpu", "gpu"], v.AsWord] = setting(
        "auto",
        "Where to fit. `auto` takes a GPU if a trial shows it to be right and faster. `gpu` without one is an error.",
        was=NEW,
    )
    shard_seconds: v.Positive = setting(600, "Most seconds of the recording that one fitting job takes.", was=NEW)

    @field_validator("amp_limits")
    @classmethod
    def _ascending(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] >= limits[1]:
            raise ValueError("the lower limit comes first")
        return limits


class Extracting(Section):
    """Builds templates from spike times and labels found elsewhere. Fitting uses them in place of clustering's."""

    section_name = "extracting"

    sorting: v.FilePath = setting(
        "", "A phy folder (curated or not) or a `.result.hdf5`. Setting it turns the stage on.", was=NEW
    )
    safety_time: v.NonNegative = setting(1, "For how many ms a picked spike blocks later ones of its unit.")
    max_elts: v.Count = setting(10000, "Most spikes gathered per unit.")
    nb_elts: v.Share = setting(0.8, "Share of `max_elts` at which gathering may stop.")
    output_dim: v.Dimension = setting(
        8, "Most temporal components of a template; below 1, the share of its energy to keep.", was=5
    )
    cc_merge: v.Share = setting(
        0.995, "Templates of like size whose correlation exceeds this are duplicates.", was=0.975
    )
    dispersion: v.Pair = setting(
        (6, 10), "How many MADs a spike's amplitude may lie below, and above, the median of its template.", was=NEW
    )
    noise_thr: v.NonNegative = setting(
        0.2, "A spike's fitted peak must also reach this share of `detection.spike_thresh`.", was=0.8
    )
