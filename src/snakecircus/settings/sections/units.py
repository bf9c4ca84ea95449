"""The sections that decide on units and judge them."""

from snakecircus.settings import values as v
from snakecircus.settings.section import NEW, Section, setting


class Merging(Section):
    """Which units are one cell."""

    section_name = "merging"

    cc_overlap: v.Fraction = setting(0.75, "Only pairs of templates that correlate above this are candidates.")
    cc_bin: v.Positive = setting(
        1,
        "Bin of the cross-correlograms in ms. A candidate's central dip is compared with what independent cells would "
        "give.",
    )
    auto_mode: v.Fraction = setting(
        1e-05,
        "0 merges nothing and only ranks the candidates. Above 0 merging is automatic, and bolder as it grows.",
        was=0,
    )
    correct_lag: v.Flag = setting(False, "Shift the absorbed unit's spikes by the lag between the two templates.")
    merge_file: v.FilePath = setting("", "A file of the templates that you want merged or kept apart.", was=NEW)


class Benchmarking(Section):
    """Adds known units to copies of the recording, sorts those blind, and reports how well the units were found."""

    section_name = "benchmarking"

    enabled: v.Flag = setting(
        False, "True benchmarks in every run, and not only for the target `benchmarking`.", was=NEW
    )
    seconds: v.Positive = setting(900, "Length of the copied stretch, from the middle of what is sorted.", was=NEW)
    units: v.CountOrAuto = setting(
        "auto",
        "Units added to each copy. Too many make the copy harder than the recording. `auto` is one for every two "
        "channels, and at least 4.",
        was=NEW,
    )
    copies: v.CountOrAuto = setting(
        "auto",
        "Copies to sort, each with other units. `auto` makes enough for 64 units, but at most 8 copies.",
        was=NEW,
    )
    paired: v.Flag = setting(
        False,
        "With `data.suffix`, take the added units from the finished sorting without a suffix, so that two settings "
        "are tested on the same cells.",
        was=NEW,
    )

    def units_a_copy(self, n_channels: int) -> int:
        return max(n_channels // 2, 4) if self.units == "auto" else self.units

    def n_copies(self, n_channels: int) -> int:
        return min(-(-64 // self.units_a_copy(n_channels)), 8) if self.copies == "auto" else self.copies
