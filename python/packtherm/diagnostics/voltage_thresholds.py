"""The thresholds of the voltage alarms. `docs/voltage-alarms.md` has the equations.

"Of the voltage" means a part of the typical group's voltage, so that one value suits any chemistry.
A rate in C is a current in capacities per hour, and a charge in % is a part of the capacity.
"""

from packtherm.diagnostics.threshold import Count, Threshold

# Blocks and their window.
VOLTAGE_BLOCK_S = Threshold(
    8, "s", "Averaging for this long lowers the noise, and still names a short within a minute."
)
VOLTAGE_SEGMENT_BLOCKS = Count(
    5, "blocks", "A step must last this long, which is longer than a glitch does."
)
VOLTAGE_GAP_S = Threshold(
    120,
    "s",
    "Samples this far apart are unrelated: a gap empties the window, and a repeated value is new.",
)
VOLTAGE_POLARISATION_S = Threshold(
    25, "s", "This is a typical time constant of a cell's fast polarisation."
)
VOLTAGE_MIN_RATIO = Threshold(
    1 / 8, "of the voltage", "A lower reading is an open wire or a sentinel value, not a cell."
)
VOLTAGE_MAX_RATIO = Threshold(
    1.5, "of the voltage", "A higher reading is a floating tap or a sentinel value, not a cell."
)
VOLTAGE_JUMP = Threshold(
    1 / 16, "of the voltage", "A group that jumps by this much must not move its peers' level."
)
VOLTAGE_COARSEST_V = Threshold(
    0.02, "V", "The converter's resolution is taken to be this until a finer change is seen."
)

# The regression, and what it learns.
VOLTAGE_CURRENT_RIDGE = Threshold(
    0.02, "C", "A current that varies less than this is mostly the sensor's noise."
)
VOLTAGE_CHARGE_RIDGE = Threshold(
    0.1, "%", "A sensor's offset or a standby load counts this much charge in a window."
)
VOLTAGE_SHAPE_RIDGE = Threshold(
    0.05, "", "This bounds a fall where the load has nearly the same shape as the fault."
)
VOLTAGE_NOISE_V = Threshold(
    0.0003, "V", "A block's noise is taken to be this at first, and a sample may always show it."
)
VOLTAGE_NOISE_BLOCKS = Count(
    32, "blocks", "The noise is averaged over about two windows, as one says little."
)
VOLTAGE_NOISE_GROWTH = Threshold(
    4, "", "A scatter beyond so many times the known noise is a glitch, and counts only so far."
)
VOLTAGE_FIRST_RESISTANCE = Threshold(
    0.1, "V per C", "A typical cell's resistance stands in until the load shows the true one."
)
VOLTAGE_RESISTANCE_SWING = Threshold(
    0.25, "C", "The current must swing by this much for the fit to show a resistance."
)

# How healthy groups differ.
VOLTAGE_USUAL_MISMATCH = Threshold(
    0.3, "", "Healthy groups often differ by this part in resistance, polarisation or OCV slope."
)
VOLTAGE_MAX_MISMATCH = Threshold(
    0.75, "", "An aged, cold group may respond by this part more than its peers."
)
VOLTAGE_FLAT_SLOPE = Threshold(
    1 / 256, "of the voltage per %", "An OCV curve is flatter than this between its knees."
)
VOLTAGE_KNEE_SLOPE = Threshold(
    1 / 16, "of the voltage per %", "No knee of an OCV curve is steeper than this."
)
VOLTAGE_MIN_FALL = Threshold(
    1 / 256, "of the voltage", "Temperature and hysteresis can move a healthy group by this much."
)

# The step test.
DROP_MIN_V = Threshold(0.0026, "V", "Healthy groups make smaller steps even without noise.")
DROP_RESOLUTION_FACTOR = Threshold(
    2.25, "", "Rounding alone can make a step of twice the converter's resolution."
)
DROP_NOISE_FACTOR = Threshold(
    7.5, "", "Noise stays below so many standard deviations, though its estimate is noisy too."
)
DROP_MISFIT_FACTOR = Threshold(
    5.5, "", "A glitch or a knee that the fit takes for a step leaves a larger misfit than a short."
)
DROP_SCATTER_FACTOR = Threshold(
    2, "", "A bad tap makes a step of 1.5 times the range of the other groups' steps."
)
DROP_NEAR = Threshold(
    1 / 128, "of the voltage", "Groups this near each other are on the same part of the OCV curve."
)
DROP_BEND_FACTOR = Threshold(
    10, "", "A group that is further down a knee falls many times as steeply as its peers."
)
DROP_KINK_SLOPE = Threshold(
    1 / 512, "of the voltage per %", "Between its knees, an OCV curve's slope can turn this much."
)
DROP_MIN_INDEPENDENCE = Threshold(
    0.4, "", "A fit whose load leaves less than this of the step's shape magnifies a kink."
)

# The drift test.
DRIFT_MIN_V_PER_MIN = Threshold(
    0.00015, "V per min", "Healthy groups drift apart more slowly as their temperatures change."
)
DRIFT_STEADY_MISMATCH = Threshold(
    2.5, "", "A small group on a steeper part of the curve outruns its peers by this many times."
)
DRIFT_SLOPE_SPREAD = Threshold(
    4, "", "The drift's allowances suit a curve whose slopes between the knees differ so much."
)
DRIFT_NET_FACTOR = Threshold(
    3, "", "A drift is an error of the fit if the charge's term cancels over two thirds of it."
)
DRIFT_MAX_STATISTIC = Threshold(
    2, "", "A single step or kink adds at most this to the sum while it passes the window."
)
DRIFT_THRESHOLD = Threshold(
    3, "", "The sum must show a drift that lasts for longer than any single event."
)

# The leak test.
LEAK_RECORDS = Count(6, "", "So many voltages cover the states of charge at which a pack rests.")
LEAK_SPACING = Threshold(
    1 / 64, "of the voltage", "Records lie this far apart, so that they spread over the curve."
)
LEAK_REST_RATE = Threshold(
    0.1, "C", "Below this current, the polarisation is small enough to compare voltages."
)
LEAK_KNEE_WIDTH = Threshold(
    1 / 1024,
    "of the voltage",
    "On a knee, a low group's deviation can double while its peers fall by this much.",
)
LEAK_FURTHER_FALL = Threshold(
    1 / 1024, "of the voltage", "A leak goes on, so its group must sink by this much more."
)
LEAK_VISITS = Count(4, "blocks", "It takes so many to make a record, or to confirm a fall.")
LEAK_CONFIRM_HOURS = Count(
    12, "h", "Polarisation and temperature differences fade in less time than this."
)
LEAK_TRIAL_HOURS = Count(
    1, "h", "A new or roving record gives up its place if it is not visited for this long."
)
LEAK_STALE_DAYS = Count(
    45, "days", "A settled record gives up its place if it is not visited for this long."
)
LEAK_MEMORY_DAYS = Count(
    128, "days", "Records follow with this time constant, so that ageing is no leak."
)
