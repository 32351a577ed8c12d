"""Every tuned number of the run-time checks, with its unit and its reason.

The Python reference, the generated C and docs/diagnostics.md all take them from here. Numbers that
follow from the pack file are in `config.py`.
"""

from packtherm.diagnostics.threshold import Count, Duration, Threshold, TimeConstant

# ---- All monitors.

RECOVERY_S = Duration(
    30, "An input must pass its test for this long before its monitor moves on to the next state."
)
MAX_RATIO_STEP = Threshold(
    0.6, "", "One sample adds at most this much to a test ratio, so one outlier cannot fail it."
)
MEMORY_S = TimeConstant(
    256,
    "The filter needs about this long to follow a change of heat. So the load fades as slowly, "
    "and a sleep of this length erases what the filter had learnt.",
)

# ---- How a temperature sensor is sampled.

SLOWEST_SAMPLE_S = Duration(
    64,
    "A BMS is taken to measure each input at least this often. A value that repeats for longer "
    "may be stuck, and a cell without a reading for longer counts as not measured.",
)
HOLD_S = Duration(
    16, "A high-resolution sensor may repeat a value for this long, plus four of its periods."
)
SETTLE_S = Duration(
    600,
    "The unexplained heat has left its start behind after this long. Until then, a sensor that "
    "has never changed is believed in every step.",
)
MAX_RESOLUTION_K = Threshold(
    1.5, "K", "Only a change below this size says something about a sensor's resolution."
)

# ---- The test of each reading.

MIN_NOISE_K = Threshold(0.3, "K", "The tests take a sensor's noise as at least this much.")
COARSE_NOISE_K = Threshold(
    0.2, "K", "This is added to the noise of a sensor that moves in whole or half degrees."
)
NOISE_SIGMAS = Threshold(3, "σ", "An innovation of up to so many deviations is noise.")
CUSUM_SIGMAS = Threshold(
    8, "σ", "A sensor fails once its readings lack this much in sum, beyond their bounds."
)
JUMP_K = Threshold(5, "K", "No sound cell moves this far from its prediction between two readings.")
LONE_ALLOWANCE_K = Threshold(
    3, "K", "This is added to the bound of a sensor that no other sensor can be compared with."
)
START_SHARE = Threshold(
    0.125,
    "",
    "After a start the shape of the field is unknown, so a reading may lie this share of the "
    "distance from the sinks off its prediction.",
)
LOADED_K = Threshold(
    3, "K", "A sensor that reads this far from the air is attached to its cell, and not loose."
)
RETRY_S = Duration(
    480,
    "A failed test that nothing can confirm or refute lapses after this long. That applies to "
    "a sensor whose cell's estimate may be wrong, and to the current under a steady load.",
)

# ---- A cell against its peers.

STUCK_GAP_K = Threshold(
    2.2, "K", "A repeated value is stuck once it has held its cell this far from its peers."
)
STUCK_OWN_K = Threshold(
    1, "K", "It must also be this far from the model, or else the peers may be at fault."
)
DEFICIT_SHARE = Threshold(
    0.2, "", "A sound cell may lack this share of its load, plus the spreads of [uncertainty]."
)
DEFICIT_K = Threshold(
    1, "K", "It may also seem this much too cold, plus four times the sensors' stated offset."
)
FREE_GAP_K = Threshold(
    0.7, "K", "The fitted margins already cover a gap of this size between a cell and its peers."
)
EXCLUSION_K = Threshold(
    2, "K", "The estimate may be this far off after the effect of a failed sensor is undone."
)

# ---- The reset to the measurement.

MAX_FALL_K = Threshold(
    40, "K", "A cell that is not measured may end up this far below the model's prediction."
)
START_FALL_SHARE = Threshold(
    0.7, "", "At a start, a cell may lie this share of the way from the others to the air."
)

# ---- The other inputs.

SINK_JUMP_K = Threshold(
    25, "K", "A sink temperature that jumps by more is held until the next sample confirms it."
)
SINK_MAX_C = Threshold(150, "degC", "A jump of a sink temperature to above this is never believed.")
BALANCE_K = Threshold(
    0.5,
    "K",
    "The heat balance fails once the heat beyond its bound would have warmed a cell by this much.",
)
BALANCE_FLOOR_SHARE = Threshold(
    0.1, "", "This share of abnormal_heat_W is added to the bound of the heat balance, for noise."
)
REVERSIBLE_V = Threshold(
    0.045, "V", "The reversible heat may be wrong by this much for each ampere, or 0.15 mV/K."
)
SKEW_S = Duration(4, "A voltage and the current may be sampled this far apart.")
SWING_S = TimeConstant(
    32, "Steps of voltage and current are remembered this long, as they are not sampled together."
)
SWING_RATIO = Threshold(
    8,
    "",
    "The steps of the voltage and of I R may differ by this factor, since the resistance of a "
    "cold or aged cell can be far from the pack file's.",
)
VOLTAGE_JUMP_SHARE = Threshold(
    1 / 64, "", "Noise and balancing move a voltage by less than this share of itself."
)
FIRST_DISTANCE_SHARE = Threshold(
    1 / 8, "", "When first seen, a sound group may lie this share of its voltage from the others."
)
STEEPEST_OCV_SHARE = Threshold(
    1 / 16, "per %", "At its steepest, an OCV curve moves by this share for a percent of charge."
)

# ---- The alarms on temperature and heat.

TREND_S = TimeConstant(64, "FAST_RISE compares a reading with its trend over this time.")
UNFORESEEN_SHARE = Threshold(
    0.4, "", "A rise is foreseen if the model misses less than this share of the alarm's rise."
)
EXCESS_S = TimeConstant(8, "A cell's excess of unexplained heat is smoothed over this time.")
BASELINE_S = TimeConstant(
    512, "The baseline follows a cell's usual surplus over its peers this slowly."
)
FIRST_BASELINE = Threshold(
    4, "times abnormal_heat_W", "The baseline starts here, because the first estimates swing."
)
MAX_BASELINE = Threshold(
    2, "times abnormal_heat_W", "The baseline stays below this, so a slow short is still found."
)
MIN_BASELINE = Threshold(
    -0.25, "times abnormal_heat_W", "It stays above this, so the end of a deficit is no alarm."
)
SLOW_CAUTION = Threshold(
    0.25, "", "The alarms' thresholds rise by this share of what slow sensors slow the filter by."
)

# ---- The margins.

HEAT_S = TimeConstant(128, "The heat is smoothed over this time for the margins.")
LOAD_RISE_S = TimeConstant(32, "The load follows a rise this quickly.")
KNOWN_CHARGE_PERCENT = Threshold(
    10,
    "%",
    "A voltage tells how a group's heat differs from the others' only while its state of charge is "
    "known to within this. A count that started under load takes that difference for charge.",
)
SLOWER_COOLING = Threshold(
    1.4, "", "The margins allow for a pack that takes this many times as long to cool as its model."
)
DISAGREEMENT_GAIN = Threshold(
    4,
    "",
    "Sensors that disagree by more than [uncertainty] allows widen the margins by this many times "
    "the excess, up to the whole disagreement.",
)
HELD_INPUT_K = Threshold(
    0.3, "K", "A missing or suspect input widens the margins by at least this."
)
GLITCH_STEPS = Count(
    2, "steps", "An input that is missing or suspect for no longer than this widens no margin."
)
SLEEP_K = Threshold(10, "K", "The surroundings may change by this much during a sleep.")
JOINT_FACTOR = Threshold(
    1.5, "", "An error at a terminal's joint shows this much larger inside the cell."
)
STANDING_SHARE = Threshold(
    0.1873,
    "",
    "A coolant with less than this share of its exchange stands, and one within this share of "
    "all of it runs. No round flow gives this value, so rounding does not decide.",
)

# ---- The current limits.

LIMIT_FADE_K = Threshold(
    0.5, "K", "The thermal limit fades to 0 while a hot spot and its margin pass max_C by this."
)
LIMIT_BAND_K = Threshold(
    0.15, "K", "The limit aims this far below max_C, so that noise of this size need not move it."
)
LIMIT_RISE_SHARE = Threshold(
    0.025, "", "A limit rises by at most this share of itself in a step of 1 to 10 s."
)
