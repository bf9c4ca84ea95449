"""The values that steer the sorting, each with its meaning and its reason. Users' settings are in `settings`.

Sizes are in standard deviations (SD) of the noise unless a name gives another unit. Values that only trade time
against memory, or that describe a file format, stay beside the code that uses them. So do those that judge
the finished units, in `units`, since they change no spike.
"""

# --- The working rate

# Recordings are sorted at their rate divided by a whole number, but no slower than this. Nearly all of a spike's energy
# lies below 6 kHz, and half the rate is a third of the work. Spike times still come at the full rate.
SLOWEST_WORKING_HZ = 14_000

# --- Whitening and templates

# Each channel is whitened among so many of the nearest, and then in time over this reach. Noise shares little beyond.
WHITENING_CHANNELS, TEMPORAL_HALF_MS = 24, 0.24
# Directions and frequencies with less than this share of the usual variance are not amplified further. They are made by
# a common reference or by the edges of the pass band, and hold nothing but rounding.
SPATIAL_FLOOR, TEMPORAL_FLOOR = 0.02, 0.03
# The noise is measured away from anything this large, which noise alone reaches about once in ten seconds.
SILENCE_SD = 4.5
# The matched filter covers the trough and its flanks. Later parts differ too much between cells.
MATCHED_HALF_MS = 0.5
# The share of a template that lies before its peak: a spike's rebound is slower than its rise.
SHARE_BEFORE_PEAK = 0.37
# A template may reach four radii among this many channels, as axons need, and never covers more than the second.
FEW_CHANNELS, MOST_TEMPLATE_CHANNELS = 56, 192
# A channel with less energy than this, plus this share of the whole, adds more noise to a template than signal.
FAINT_ENERGY, FAINT_SHARE = 0.15, 2e-4
# What a fit leaves: the noise, and the spikes that no template explains.
RESIDUAL_VARIANCE = 1.1
# No template's odds are set for a lower rate, since the sample may have missed its busy times.
LEAST_RATE_HZ = 0.05
# A spike points the wrong way for `detection.peaks` if its other peak is this many times as large.
MOST_OPPOSITE_PEAK = 2.0
# A recurring shape of a higher mean frequency is a glitch. That of a whitened spike is under 3 kHz, even for axons.
# Slow sampling has no room for such frequencies, so the limit is this share of the working rate, within these bounds.
GLITCH_RATE_SHARE, GLITCH_LIMITS_HZ = 0.22, (3300, 5000)

# --- First clusters

# Noise alone seldom gets this far beyond the threshold, so a channel without such peaks is not clustered.
CLEAR_CROSSING = 1.12
# Densities are taken in so many principal axes. More would hold only noise, and blur them.
CLUSTERING_AXES = 6
# A centre is this many times farther from a denser point than from its own neighbours. Too many are joined later.
CENTRE_DISTANCE = 1.6

# --- Drift

# Chunks share their templates if the tissue's displacement differs by about this much, which changes a spike by 2%.
DRIFT_STATE_UM = 0.7
# A state costs as much as a few chunks, so a recording has at most one for this many seconds.
SECONDS_PER_DRIFT_STATE = 8.0
# Each template learns how it changes with displacement, as a polynomial with one term for so much drift.
UM_PER_DRIFT_TERM, MOST_DRIFT_TERMS = 10.0, 6
# The prior on those terms: the first holds this share of the waveform's energy, each next one this share of the last,
# spread over about so many independent values. It keeps a template still where it has no spikes.
DRIFT_SHARE, DRIFT_DECAY, DRIFT_VALUES = 0.1, 0.3, 50
# Like groups that share less than this of their displacements, in bins of this width, are one cell that has moved.
MOST_SHARED_DRIFT, DRIFT_BIN_UM = 0.35, 6.0
# Nothing is learned where the tissue moves so far in twice this time: the moment of a jump is known too roughly.
CALM_UM, CALM_S = 6.0, 1.0
# Where a template has no more channels than this, it is a polynomial in time instead, with one term for so many
# seconds.
MOST_WIRES, SECONDS_PER_SLOW_TERM = 8, 200.0

# --- Amplitudes

# The prior on a template's amplitudes is as wide as they are seen to be, within these limits.
SPREAD_LIMITS = (0.08, 0.3)
# Within a burst, a spike may be this much smaller than its template's lower limit.
BURST_SHRINKAGE = 0.6

# --- Which templates are kept

# A spike of less energy cannot be told from the noise, whose crossings reach about 20.
LEAST_ENERGY = 27.0
# A template's median spike must be this much likelier (twice the log odds) with it than without. One made of noise has
# about 2, and one that lies three spreads from a busier one about 7.
LEAST_LOG_ODDS = 7.0
# Unless this share of its spikes would have gone to a template that has just been dropped.
RELIED_ON_SHARE = 0.2
# A fainter one stays, hidden, if a unit of this much more energy would inherit its spikes, to this share of its own.
LARGER_ENERGY, CONTAMINATION = 2.0, 0.02

# --- Overlapping spikes

# A spike is overlapped if others within this time have this share of its size on its channels. It is then no evidence
# for a split, and counts this much in its template, which would otherwise learn the cells that fire with it.
OVERLAP_MS, OVERLAPPED, OVERLAPPED_WEIGHT = 1.0, 0.5, 0.1
# A template of which a smaller share is not overlapped, and that correlates so well with one that does fire alone, is
# that cell as it looks in collisions.
LEAST_ALONE_SHARE, VARIANT_LIKENESS = 0.15, 0.8
# Learning ignores what lies under a spike this many times its size, on the channels where that one shows so clearly.
# It is left in the traces, so the large template takes in whatever of it recurs.
BURYING_SIZE, SHOWING_SD = 6.0, 3.0
# A template with more such spikes than this, for each of its others, only fits leftovers. It is not reported.
MOST_BURIED = 0.7

# --- Cells in pieces

# Two templates fire at a fixed lag if, to within this time, they share so many spikes, so many times what chance would
# give, and this share of the rarer one's.
FIXED_LAG_MS, FEWEST_LOCKED, LEAST_LOCKED_EXCESS, LEAST_LOCKED_SHARE = 0.12, 6, 8.0, 0.08
# With a smaller share, so many spikes at once are tried as a rare cell, if the two leave this share of its energy over.
# Cells that answer a stimulus together leave up to 3%.
FEWEST_HIDDEN, HIDDEN_LEFTOVER = 12, 0.05
# Shares of a template's spikes.
MOSTLY, NEARLY_ALWAYS = 0.5, 0.85
# A piece with less than this share of a unit's energy may be no more than that unit's own variation.
MINOR_ENERGY = 0.1
# Two templates whose amplitudes change by this much when they fire together stand in for a cell that has none.
STAND_IN_CHANGE = 0.2

# --- Sums of cells

# The parts of a sum have their usual sizes. Lags that vary blur a part and shrink it, but nothing enlarges it.
PART_SPREAD, LARGEST_PART_AMPLITUDE = 0.2, 1.25
# A sum that is no commoner than its parts' chance meetings within this time needs none of the checks below.
CHANCE_WINDOW_MS = 1.0
# The least amplitude of a part; and of parts that all come within this time, as those of one cell's spike would.
LEAST_PART_AMPLITUDES, AT_ONCE_MS = (0.55, 0.85), 0.25
# The largest part alone explains between these shares of a sum. With more, the two are simply like cells.
LARGEST_PART = (0.2, 0.8)
# Each part fires alone at least this often for each of the sum's spikes.
LEAST_PART_RATE = 0.2
# If the largest part correlates with the rest above this, they are no sum, but a larger cell in the same direction.
MOST_PART_LIKENESS = 0.45
# On its own spikes, a sum beats its parts only by the odds against their number. A cell wins by more than this many.
FREE_PARTS = 2
# A template is tried against smaller ones on its own spikes if this share of them has others of this size around it,
# and they leave so much energy beyond the noise. Few cells do both, so the trials cost little.
COMPANY_SHARE, COMPANY_SIZE, ROUGH_ENERGY = 0.15, 0.2, 40.0

# --- The passes of learning

# The first sample and the full one, in channels times seconds and within limits: few channels can afford more seconds.
FIRST_CHANNEL_S, FIRST_LIMITS_S = 1070, (15, 80)
FULL_CHANNEL_S, FULL_LIMITS_S = 6400, (60, 450)
# A long recording has rarer cells to find. Its full sample is at least this share of it, up to so many seconds.
FULL_SHARE, LONGEST_CHANNEL_S, LONGEST_LIMITS_S = 1 / 4, 19_200, (600, 3600)
# Each pass takes this much more than the last, so most of the revising is done on small samples.
GROWTH = 1.5
# Under drift, learning starts with this share of the recording, nearest to the usual displacement.
FIRST_DRIFT_SHARE = 0.2
# When fewer templates than this are new, the next pass takes the full sample.
SETTLED_SHARE = 0.03
# A last pass is followed by another if the sums and fragments that it drops held this share of all spikes' energy.
UNSETTLED_SHARE = 0.05
# The last pass cannot test what it splits off, so there each part needs this many spikes, and this share of them.
SURE_SPIKES, SURE_SHARE = 16, 0.03

# --- One cell or two

# Alignment between samples is never perfect, so spikes differ by at least this share of their waveform.
LEAST_SHAPE_SPREAD = 0.025
# A cell also changes when the tissue moves, in ways that may show as separate groups. Unless their firing proves two
# cells, groups must differ by more than this share allows.
USUAL_SHAPE_SPREAD = 0.05
# Below this energy, a group that spreads by more than this share of its waveform is a crowd of small cells, and its
# spread is no reason to join another to it. Larger cells are few, and may vary as they like.
CROWD_ENERGY, MOST_SPREAD = 500.0, 0.1
# Two groups are apart if the density between them falls to this share of the lower peak. Two equal Gaussians reach it
# at three spreads.
DEEP_VALLEY = 0.65
# Twice the log-likelihood ratio that such a valley needs: 8 spikes beside an empty stretch, or 3.3 SD for many.
VALLEY_EVIDENCE = 11.0
# Across a gap of so many spreads noise carries next to no spikes. If its middle third holds this share of them, it is
# one cell on its way. A sine wave leaves 15% there.
BRIDGE_SPREADS, BRIDGE_SHARE = 5.0, 0.11
# Only spikes of this share of the usual size count there. Strays of small cells lie between any two large ones.
BRIDGE_AMPLITUDE = 0.7
# Groups pass into each other if, where the spikes change from one to the other, they are this much closer than overall.
PASSING_SHARE = 0.6
# Spikes of a burst come within this time and have shrunk. A group is the rest of another's bursts if so many more of
# its spikes follow that one's than lead them, and their shapes correlate so well.
BURST_MS, BURST_SHARE, BURST_LIKENESS = 15.0, 0.3, 0.9
# No cell fires twice within these lags; closer spikes are often lost. Groups that do so with each other, and not within
# themselves, are two cells already at this share of the usual distance.
REFRACTORY_LAGS_MS, PROVEN_DISTANCE = (0.4, 2.0), 0.75
# Only pairs that correlate so well, and differ less in size, are tested for being one cell. Others never are.
JOINING_LIKENESS, MOST_SIZE_RATIO = 0.7, 1.6
# A split is sought along a unit's size and so many axes of its shape, and in its parts to this depth in one pass.
SPLITTING_AXES, SPLIT_DEPTH = 4, 3
# Without a valley it needs this log-likelihood ratio of two Gaussians against one.
SPLIT_EVIDENCE = 12.0
# How much a cut favours unequal groups. At 1, the best cut of two overlapping groups would shave off a tail.
IMBALANCE_WEIGHT = 0.65
# A split needs this many spreads more than `sim_same_elec`, so that its parts are not joined again at once.
HYSTERESIS = 0.2
# The smallest group that can be told from chance.
FEWEST_SPIKES = 8

# --- Noise that channels share

# Beyond this distance a cell's field has all but gone, so what two channels have in common is no spike.
FAR_UM = 120.0
# A source is removed if it carries the noise of this many channels. Spikes and local noise stay below 1.
LEAST_SOURCE_VARIANCE = 2.0
# Muscles on either side, the mains and the reference; a source whose delay differs by channel counts twice.
MOST_SOURCES = 6
# A spike must be a minority among a source's channels, or it would be taken for the source. So no patch as large as a
# spike's core may hold more than this share of the source.
SPIKE_CORE_UM, MOST_LOCAL_SHARE = 60.0, 0.45
# Muscle and a noisy reference move all channels the same way. If more of the strongest source is of the other sign, it
# is a difference of large cells. Weaker sources are differences by construction.
MOST_OPPOSED_SHARE = 0.02
# A channel that is this far from the source's prediction has a spike, and counts half.
OUTLIER_SD = 2.5

# --- Noise over time

# Short enough for a bout of chewing, long enough to measure a variance to a few percent.
NOISE_PERIOD_S = 0.5
# Spikes fill less than half of so long a window, and a burst of muscle most of it.
NOISE_WINDOW_MS = 25.0
# Within a window, values beyond this are spikes. It keeps 98% of a Gaussian's variance.
CLIP_SD = 2.5
# A period's windows count no more than this quantile of them. The loudest few are where all cells fire together.
LOUD_QUANTILE = 0.75
# The usual noise is this quantile of the periods, since a fault may last more than half of a recording. Whitening is
# estimated where the traces are at most so much louder.
USUAL_QUANTILE, LOUDER = 0.3, 1.3
# Learning leaves out the periods that are whitened anew, if this share of the recording is left.
LEAST_USUAL_SHARE = 2 / 3
# Chance and the firing of distant cells move a variance by this much, so it is not corrected.
UNCHANGED_VARIANCE = 1.5
# From this rise in variance, along any channel or mix of channels, a period is whitened anew. A smaller one only
# raises the odds against a spike.
DISTURBED_VARIANCE = 2.5
# On a shank with no more channels, every template can cover all, so any mix of them can be turned down.
COMPACT_CHANNELS = 32

# --- Merging

# A refractory dip is looked for at these half-widths, against a shoulder of this length beside it.
DIP_MS, SHOULDER_MS = (1.5, 3.0), 22.0
# A dip holds at most this share of the shoulder's level, as two units with a tenth of stray spikes each would.
DEEPEST_FILL = 0.2
# The shoulder has at least this share of what the mean rates give. Cells that take turns have less.
LEAST_SHOULDER = 0.5
# The later spikes of a burst are smaller than this share of the first.
BURST_SIZE_RATIO = 0.9
# Two units that share so many of the rarer one's spikes have fitted the same ones twice.
TWIN_SHARE = 0.5

# --- Fitting

# How far from a spike other explanations of it are sought.
SEARCH_MS = 0.55
# Distinguishable times at which a spike could be, which set the odds against one.
PLACES_PER_S = 20_000
# No cell shrinks further, and below it a large template would fit any leftover.
LEAST_AMPLITUDE = 0.2
# A change must raise the objective by this much. Less is within the error of the table of overlaps.
LEAST_IMPROVEMENT = 0.5
# Rounds of greedy choice and revisits. The later ones take what revisits uncover, and by the third that is a handful of
# spikes.
ROUNDS = 3
# How many units are tried as the first of a pair; each costs a search for the second.
FIRST_CHOICES = 4
# The first of a pair must reach this share of the objective to be matched; the larger of two spikes explains more than
# that alone.
LEAST_FIRST_SHARE = 0.2
# How close to that objective a pair must come to be moved between samples, which cannot gain more.
POLISH_SHARE, POLISH_OBJECTIVE = 0.85, 15.0
# A smaller improvement, by the same units, does not reopen their neighbours.
NOTABLE_IMPROVEMENT = 3.0
# Spikes that correlate less hardly change each other's amplitudes.
PARTNER_CORRELATION = 0.05
# A change that moves a spike's score by less does not reopen it.
DISTURBANCE_SDS = 0.5
# A third spike is tried only if the two could stand in for this share of its energy. Otherwise it leaves a peak in the
# scores, which greedy choice finds.
MASKED_SHARE = 0.5
# A template's most products of a spatial and a temporal shape. Most need two or three, and each costs a filter over the
# whole recording.
MOST_COMPONENTS = 8
# A template may lose this much energy, in variances of the noise and as a share of its own, for each saving of work.
NEGLIGIBLE_ENERGY, NEGLIGIBLE_SHARE = 1.0, 0.002
# But the share never counts for more than this, or other templates would fit the loss as spikes.
MOST_LOST_ENERGY = 8.0
# How far a spike may move another unit's score unaccounted for.
NEGLIGIBLE_OVERLAP_SDS = 0.2
# The same at the ends of an overlap, and less because many such tails add up.
NEGLIGIBLE_LAG_SDS = 0.05
# Units that are less alike cannot take each other's spikes, and are not tried for them.
RIVAL_CORRELATION = 0.15
# Noise that the periods missed raises the odds from this multiple of the expected variance. Weaker noise costs less
# than a busy chunk, and a crowd of small spikes can look like it.
MISSED_VARIANCE = 4.0
# Spikes raise the scores too, but have long tails. The ninth decile of sizes is 2.4 times their median in Gaussian
# noise, and 3.3 to 4.5 times among busy cells.
TAIL_QUANTILE, MOST_TAIL = 0.9, 2.9
# A very dense crowd is Gaussian too, but fades as its largest spikes are taken out. So many passes try that first.
CAUTIOUS_PASSES = 3

# --- Measuring drift

# Beyond this pitch a cell fades from one row before it reaches the next, and its place is a guess.
RELIABLE_PITCH_UM = 42.0
# Beyond this a cell shows on one row only, and not even `correct: True` can place it.
WIDEST_PITCH_UM = 100.0
# A shank needs so many rows. Peaks near its ends are dropped, which would leave nothing of a shorter one.
FEWEST_ROWS = 6
# Drift is read from peaks of this size. Noise hardly ever reaches it, and smaller peaks are placed poorly.
MOTION_THRESHOLD_SD = 5.5
# Within this time, a spike's trough and its rebound count as one peak.
EXCLUSION_MS = 0.8
# A footprint is measured over the peak itself, where the spike outdoes the noise.
FOOTPRINT_MS = 0.3
# Nearly all of a footprint lies within this distance.
FOOTPRINT_UM = 110.0
# On dense probes, farther channels add more noise than signal.
FOOTPRINT_CHANNELS = 21
# The share of its peak below which a footprint does not count.
SKIRT = 0.1
# Peaks within about one row of a shank's end are dropped. Nearer to a shank's end, a cell's place says little of its
# motion.
END_UM = 25.0
# Cells this far apart across the shank are counted apart.
LANE_WIDTH_UM = 20.0
# And so are cells whose sizes differ by more than one cell's spikes do.
LANE_SIZE_RATIO = 1.3
# Each peak is blurred by about the scatter of one cell's peaks in depth.
BLUR_UM = 2.0
# The search from one time bin to the next. A wider search would match cells with others.
LARGEST_JUMP_UM = 80
# How far one depth may move beyond that, since tissue moves nearly as a whole.
LARGEST_BEND_UM = 20
# Later sweeps search only this far from the first estimate.
REFINEMENT_UM = 8
# In units of log likelihood: a few stray peaks must not move the estimate.
COST_PER_UM = 0.5
# The first sweep builds the raster, and the others register each time bin against all the rest.
SWEEPS = 3
# The share of all peaks below which a bump counts for little: a cell may fire where none has been seen.
RASTER_FLOOR = 2e-4
# A peak's depth is uncertain by a few µm, so this many place a time bin, or one depth of it, to well within 1 µm.
PEAKS_PER_TIME_BIN = 100
PEAKS_PER_NODE = 40
# A depth with less than this share of the average node's peaks, as outside the brain, follows its neighbours.
LEAST_NODE_SHARE = 0.25
# Tissue bends little over this distance, which holds a dozen cells or more.
NODE_SPACING_UM = 200.0
# The halves are stripes of tissue, wider than the scatter of one cell's peaks, so that the halves share few cells.
STRIPE_UM = 40.0
# Less than this, from one extreme to the other, changes waveforms too little to be worth following.
SMALLEST_DRIFT_UM = 5.0
# The share of a displacement's variance that must come back in both halves of the cells.
LEAST_AGREEMENT = 0.8
# The estimate is averaged over so many bins on either side. Drift takes longer than that to turn.
SMOOTHING_TIME_BINS = 3
# A larger step between time bins is no noise, and is not smoothed.
JUMP_UM = 3.0

# --- Artefacts that nobody announced

# In noise SDs: an event lasts while most channels exceed the edge level, and counts if they exceed the peak level.
EDGE_LEVEL, PEAK_LEVEL = 3, 10
# No spike reaches most channels of a probe this wide, so a lower peak is enough.
WIDE_UM, WIDE_PEAK_LEVEL = 400, 6
# The share that counts as most; a few channels may be shielded or weak.
MOST_CHANNELS = 0.75
# An artefact's tail lasts while this share of the channels exceeds this level, which noise alone rarely does.
TAIL_LEVEL, TAIL_CHANNELS = 2, 0.25
# On fewer channels, any spike is on most channels.
FEWEST_CHANNELS = 3
# Gaps this short are bridged: the moments at which an artefact passes through zero.
JOIN_MS = 0.5
# An artefact stands out of the moments around it too. A bout of noise does not, and is left to the whitening.
SURROUNDINGS_MS, LEAST_CONTRAST = 12.0, 10.0
# No cell farther than this from the probe gives a large spike.
FARTHEST_CELL_UM = 60
# A probe narrower than this sees a cell almost alike on all channels, so only the shape can tell.
COMPACT_UM = 60
# There, the shape is looked at if the smallest channel has this share of the largest. Few cells reach the second.
EVEN, ALIKE = 0.7, 0.93
# Unlike a spike: a step of this share of the peak within one sample, or an upward swing of this share.
ABRUPT_SHARE, UPWARD_SHARE = 0.9, 0.8
# From this rate on, no spike takes such a step.
SMOOTH_RATE_HZ = 25_000
