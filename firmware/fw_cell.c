#include "fw_cell.h"

#include "fw_frame.h"

/* The host counts charge in 1/256 A for one step: a scaled current over this. */
#define SCALED_PER_CHARGE 256
/* 16384 A for one step, which the heat module accepts. Any backlog takes at most 512 of these. */
#define MOST_CHARGE_AT_ONCE (16384 * 256)

void fw_cell_start(fw_cell_t *cell, bool asked)
{
    fw_filter_init(&cell->filter);
#if FW_HAS_ALARMS
    fw_alarm_init(&cell->alarms);
#endif
    cell->input.neighbour_valid[0] = false;
    cell->input.neighbour_valid[1] = false;
    cell->unsettled = asked ? 0u : FW_SETTLE_STEPS;
    cell->stepped = false;
}

void fw_cell_count_from(fw_cell_t *cell, uint16_t number, bool initial_soc, uint32_t charge)
{
    (void)fw_heat_init(&cell->heat, number);
#if FW_HAS_LIMIT
    (void)fw_limit_init(&cell->limit, number);
#endif
    if (!initial_soc) {
        fw_heat_set_soc(&cell->heat, FW_UNKNOWN);
    }
    cell->charge = initial_soc ? 0u : charge;
}

void fw_cell_catch_up(fw_cell_t *cell, uint32_t charge)
{
    int32_t behind = fw_signed(charge - cell->charge);
    while (behind != 0) {
        const int32_t most = behind > 0 ? MOST_CHARGE_AT_ONCE : -MOST_CHARGE_AT_ONCE;
        const int32_t part = behind / most == 0 ? behind : most;
        fw_value_t unused_W = FW_UNKNOWN;
        (void)fw_heat_step(&cell->heat, fw_from_scaled(part * SCALED_PER_CHARGE), FW_UNKNOWN,
                           fw_from_scaled(0), &unused_W);
        behind -= part;
    }
    cell->charge = charge;
}

void fw_cell_set_soc(fw_cell_t *cell, int32_t scaled_soc)
{
    if (scaled_soc >= 0 && scaled_soc <= 65536) {
        fw_heat_set_soc(&cell->heat, fw_from_scaled(scaled_soc));
    }
}

void fw_cell_park(fw_cell_t *cell)
{
    fw_filter_park(&cell->filter);
    for (int side = 0; side < 2; side++) { /* what they would tell, if they shared again */
        fw_message_t *message = &cell->input.neighbour[side];
        message->heat_W = fw_from_scaled(0);
        message->source.extra_heat_W = fw_from_scaled(0);
        message->source.correction_K = fw_from_scaled(0);
    }
}

static fw_value_t with_ripple(fw_value_t heat_W, int32_t scaled_ripple_W)
{
    const int32_t scaled_W = fw_to_scaled(heat_W);
    if (scaled_W == FW_SCALED_UNKNOWN || scaled_ripple_W == FW_SCALED_UNKNOWN) {
        return heat_W;
    }
    const int64_t sum = (int64_t)scaled_W + scaled_ripple_W;
    return fw_from_scaled(sum > INT32_MAX    ? INT32_MAX
                          : sum < -INT32_MAX ? -INT32_MAX
                                             : (int32_t)sum);
}

static uint32_t set_heat(fw_cell_t *cell, int32_t scaled_current_A, const fw_sample_t *sample)
{
    fw_input_t *input = &cell->input;
    const fw_value_t ambient_C = fw_to_scaled(input->sink_C[0]) == FW_SCALED_UNKNOWN
                                     ? fw_from_scaled(FW_AMBIENT_SCALED_C)
                                     : input->sink_C[0];
    const uint32_t status =
        fw_heat_step(&cell->heat, fw_from_scaled(scaled_current_A),
                     fw_from_scaled(sample->value[FW_SAMPLE_VOLTAGE]),
                     cell->stepped ? cell->output.mean_C : ambient_C, &input->heat_W);
    if (scaled_current_A != FW_SCALED_UNKNOWN) {
        cell->charge += (uint32_t)(scaled_current_A / SCALED_PER_CHARGE);
    }
    if (sample->value[FW_SAMPLE_HEAT] != FW_SCALED_UNKNOWN) {
        input->heat_W = fw_from_scaled(sample->value[FW_SAMPLE_HEAT]);
        return 0;
    }
    input->heat_W = with_ripple(input->heat_W, sample->value[FW_SAMPLE_RIPPLE]);
    return status;
}

/* A withheld reading at or over the limit raises the alarm even in a pack without alarms: a
 * shorted NTC cannot be told from a burning cell. One below the limit is not shown to the alarms,
 * where its jump back to the truth would pass for a fast rise. */
static void watch(fw_cell_t *cell, const fw_sample_t *sample)
{
    for (int i = 0; i < FW_SENSORS; i++) {
        if (sample->withheld[i] &&
            sample->value[FW_SAMPLE_READINGS + (uint32_t)i] >= FW_LIMIT_SCALED_C) {
            cell->alarm |= FW_ALARM_HOT_READING;
        }
    }
#if FW_HAS_ALARMS
    cell->alarm |= fw_alarm_step(&cell->alarms, &cell->input, &cell->output);
#endif
}

uint32_t fw_cell_step(fw_cell_t *cell, int32_t scaled_current_A, const fw_sample_t *sample)
{
    cell->input.heat_status = (uint16_t)set_heat(cell, scaled_current_A, sample);
    uint32_t status = sample->status | cell->input.heat_status;
    for (int i = 0; i < FW_SENSORS; i++) {
        const int32_t scaled_C = sample->value[FW_SAMPLE_READINGS + (uint32_t)i];
        cell->input.reading_C[i] = fw_from_scaled(scaled_C);
        cell->input.reading_valid[i] = scaled_C != FW_SCALED_UNKNOWN && !sample->withheld[i];
    }
    status |= fw_filter_step(&cell->filter, &cell->input, &cell->output);
    fw_heat_feedback(&cell->heat, &cell->output.evidence);
    cell->stepped = true;
    watch(cell, sample);
#if FW_HAS_LIMIT
    fw_limit_update(&cell->limit, &cell->heat, fw_from_scaled(scaled_current_A), &cell->input,
                    &cell->output, (uint16_t)status, &cell->limits);
#endif
    if (cell->unsettled > 0u) {
        cell->unsettled--;
        status |= FW_STATUS_RESTARTED;
    }
    return status;
}
