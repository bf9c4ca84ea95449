"""The sections about what is read and what is exported."""

from typing import Annotated, Literal

from snakecircus.settings import values as v
from snakecircus.settings.section import NEW, Section, setting


class Data(Section):
    """How the recording is stored, and where results go."""

    section_name = "data"

    file_format: v.ReaderName = setting(
        "auto",
        "`raw_binary`, `mcs_raw_binary`, `numpy`, `mda`, `hdf5`, `kwd`, `nwb`, `openephys`, `spikeglx`, `rhd` or "
        "`intan`, `neuralynx`, `blackrock`, `plexon`, `brw`, `maxwell`, `mcs_h5`, `mtscomp`, `spikeinterface` or "
        "`zarr`, any other reader of neo's, or your own reader class. `auto` tells the format from the file's name "
        "and header.",
    )
    sampling_rate: v.PositiveOrAuto = setting("auto", "Samples a second, in Hz. `auto` reads the file's header.")
    data_dtype: v.SampleTypeOrAuto = setting("auto", "Type of one sample. `auto` reads the file's header.")
    nb_channels: v.CountOrAuto = setting(
        "auto",
        "Channels in the file, sorted or not. `auto` reads its header, or for raw binary the probe file's "
        "`total_nb_channels`.",
    )
    data_offset: v.Index = setting(0, "For raw binary: bytes of header before the first sample.")
    dtype_offset: v.NumberOrAuto = setting(
        "auto", "The count that stands for 0 V. `auto` reads the header, else takes 0, or mid-range for unsigned data."
    )
    gain: v.PositiveOrAuto = setting("auto", "µV per count. `auto` reads the file's header, else takes 1.")
    h5_key: v.Text = setting("", "Which dataset, series, stream or well to sort, if an HDF5 or NWB file has several.")
    stream_mode: Annotated[Literal["none", "multi-files", "multi-folders", "single-file"], v.AsWord] = setting(
        "none",
        "`multi-files` and `multi-folders` sort the file or folder together with its later numbered siblings, in "
        "natural order. `single-file` makes a part of each segment of a file. Spike times also come back per part.",
    )
    mapping: v.FilePath = setting(
        "",
        "The probe: a `.prb` file, probeinterface JSON, a channel map of Kilosort, or a table of x and y. Optional "
        "where the recording carries its geometry.",
    )
    start_s: v.NonNegative = setting(
        0, "Sorting starts this many seconds into the recording. Spike times still count from its start.", was=NEW
    )
    stop_s: v.PositiveOrAuto = setting("auto", "Sorting stops at this second. `auto` is the recording's end.", was=NEW)
    align_channels: v.Flag = setting(
        True,
        "Corrects for the delays with which Neuropixels samples its channels, if the recording states them. Set it "
        "to False if a program other than CatGT or SpikeInterface has already done so.",
        was=NEW,
    )
    suffix: v.Suffix = setting("", "Added to the names of the files written, so that two sortings sit side by side.")
    output_dir: v.FilePath = setting("", "Results go to `<output_dir>/<name>/`. Empty means beside the data.")
    global_tmp: v.Flag = setting(
        True, "True puts scratch files under the output folder, False in the node's own temporary folder."
    )
    overwrite: v.Flag = setting(
        False, "True deletes the filtered copy at the end of a complete run. Raw data are never written.", was=True
    )


class Triggers(Section):
    """Stimulation artefacts and dead times. Their text files may have `#` or `//` comments."""

    section_name = "triggers"

    trig_file: v.FilePath = setting("", "Rows of `label time`, or only times.")
    trig_windows: v.FilePath = setting("", "Rows of `label duration`, or one duration for all triggers.")
    trig_unit: v.TimeUnit = setting(
        "ms", "Unit of `trig_file` and `trig_windows`, if their headers name none. `timestep` means samples."
    )
    clean_artefact: v.Flag = setting(
        False, "For each label, subtract the median trace over its windows from each of them."
    )
    dead_file: v.FilePath = setting("", "Rows of `start stop`, or of `onset duration` if a header says so.")
    dead_unit: v.TimeUnit = setting("ms", "Unit of `dead_file`, if its header names none. `timestep` means samples.")
    ignore_times: v.Flag = setting(False, "No stage learns from or reports anything inside the rows of `dead_file`.")
    make_plots: v.ImageFormat = setting(
        "none", "With `clean_artefact`: image format of a plot of each label's median artefact."
    )


class Converting(Section):
    """The exports for phy and as NWB."""

    section_name = "converting"

    export_pcs: Annotated[Literal["all", "some", "none"], v.AsExportChoice] = setting(
        "all",
        "For which spikes PC features are written. `some` is quicker and smaller, but only phy can use it. "
        "SpyKING CIRCUS's `prompt` means `all`.",
    )
    sparse_export: v.Flag = setting(False, "Write templates in phy's sparse layout.")
    export_all: v.Flag = setting(
        False, "Also export the crossings that `fitting.collect_all` stored, as one more unit per channel."
    )
    erase_all: v.Flag = setting(
        True,
        "True replaces an earlier export; False keeps it under another name. One that holds manual curation is always "
        "kept.",
    )
    nwb: v.Flag = setting(
        False,
        "Also write the units as `<name>.nwb`, with any curation. The keys below describe it; an NWB recording brings "
        "its own values for them.",
        was=NEW,
    )
    subject_id: v.Text = setting("", "For NWB: the animal's name or number.", was=NEW)
    species: v.Text = setting("", "For NWB: its Latin name, such as `Mus musculus`.", was=NEW)
    sex: v.Text = setting("", "For NWB: `M`, `F`, `U` for unknown or `O` for other.", was=NEW)
    age: v.Text = setting("", "For NWB: its age, such as `P90D` or `12 weeks`.", was=NEW)
    brain_region: v.Text = setting("", "For NWB: where the electrodes lie, such as `CA1`.", was=NEW)
    session_start_time: v.Text = setting(
        "", "For NWB: when recording began, such as `2024-03-13 14:40+01:00`. Without a zone it is local time.", was=NEW
    )
    session_description: v.Text = setting("", "For NWB: a sentence about the session.", was=NEW)


# These describe the session, and only the NWB file depends on them.
NWB_KEYS = ("subject_id", "species", "sex", "age", "brain_region", "session_start_time", "session_description")


class Validating(Section):
    """Compares the sorting with one known cell, and with the Best Ellipsoidal Error Rate (BEER)."""

    section_name = "validating"

    juxta_file: v.FilePath = setting(
        "",
        "The cell's own trace. By default `<name>/<name>.juxta.dat` beside the recording. The stage runs if there is "
        "such a trace, or if `juxta_spikes` is set.",
        was=NEW,
    )
    juxta_dtype: v.SampleType = setting("uint16", "Type of one sample of that trace.")
    filter: v.Flag = setting(True, "Whether to filter that trace.")
    juxta_thresh: v.Positive = setting(6, "Its threshold in MADs.")
    juxta_valley: v.Flag = setting(False, "True when its spikes point down.")
    juxta_spikes: v.FilePath = setting(
        "",
        "A `.npy` or text file of known spike times, in place of the trace. They are in samples, unless a header "
        "names another unit.",
    )
    nearest_elec: v.ChannelOrAuto = setting(
        "auto", "The channel closest to the cell. `auto` takes the largest triggered average."
    )
    radius_factor: v.Positive = setting(0.5, "Features come from the channels within this share of `detection.radius`.")
    test_size: v.Positive = setting(0.3, "Share of events kept out of training.", lt=1)
    max_iter: v.Count = setting(200, "Passes of the stochastic gradient descent that fits BEER's boundary.")
    learning_rate: v.Positive = setting(1e-3, "Its first step size.")
    roc_sampling: Annotated[int, v.AsNumber] = setting(10, "Points on the ROC curve, one per class weighting.", ge=2)
    make_plots: v.ImageFormat = setting(
        "png",
        "Format of four figures: spike count against threshold; intervals and triggered averages; the decision "
        "boundary before and after learning; the ROC curve with the sorted units.",
    )
