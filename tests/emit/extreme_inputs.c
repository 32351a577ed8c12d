/* Feeds one cell the worst values there are, in bursts long enough to drive it to its limits. */
#include <float.h>
#include <math.h>
#include <stdio.h>

#include "small_alarm.h"
#include "small_heat.h"
#include KIND_HEADER

typedef small_value_t value_t;

static uint32_t draw(void)
{
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    return state >> 8;
}

static value_t extreme(value_t limit)
{
#if SMALL_FIXED
    const value_t wild[] = {INT32_MIN, -INT32_MAX, INT32_MAX, 1};
#else
    const value_t wild[] = {NAN, INFINITY, -INFINITY, FLT_MAX, -FLT_MAX, 1e38f, -1e38f, FLT_MIN};
#endif
    const value_t tame[] = {limit, -limit, SMALL_MIN_C, SMALL_MAX_C, SMALL_RATIO(7, 2)};
    return draw() % 8 == 0 ? wild[draw() % (sizeof wild / sizeof *wild)] : tame[draw() % 5];
}

static void scramble(small_input_t *input)
{
    for (int i = 0; i < SMALL_MAX_SENSORS; i++) {
        input->reading_C[i] = extreme(SMALL_MAX_C);
        input->reading_valid[i] = draw() % 4 != 0;
    }
    for (int i = 0; i < SMALL_SINKS; i++) {
        input->sink_C[i] = extreme(SMALL_MAX_C);
    }
    for (int side = 0; side < 2; side++) {
        small_message_t *message = &input->neighbour[side];
#if SMALL_FACE_NODES
        for (int i = 0; i < SMALL_FACE_NODES; i++) {
            message->face[i] = (small_node_t)(draw() % 2 * (SMALL_FIXED ? 65535 : 2000));
        }
        message->face[draw() % SMALL_FACE_NODES] = (small_node_t)extreme(SMALL_MAX_C);
#endif
        message->heat_W = extreme(2 * SMALL_MAX_HEAT_W);
        message->mean_C = extreme(2 * SMALL_MAX_C);
        message->source.extra_heat_W = extreme(SMALL_MAX_HEAT_W);
        message->source.correction_K = extreme(2 * SMALL_MAX_C);
        message->source.distance = draw() % 8 ? (uint16_t)(draw() % 3) : UINT16_MAX;
        message->source.settled = draw() % 2;
        message->anchored = draw() % 4 != 0;
        input->neighbour_valid[side] = draw() % 8 != 0;
    }
}

int main(void)
{
    static KIND(t) filter;
    static small_heat_t heat;
    static small_alarm_t alarm;
    static small_input_t input;
    static small_output_t output;
    static small_message_t message;
    unsigned seen = 0;
    for (int burst = 0; burst < 1500; burst++) {
        if (burst % 50 == 0) {
            KIND(init_at)(&filter, extreme(SMALL_MAX_C));
            small_heat_init(&heat, (uint16_t)(draw() % 5));
            small_heat_set_soc(&heat, extreme(SMALL_RATIO(1, 1)));
            small_alarm_init(&alarm);
        }
#ifdef HAS_OCV
        heat.segment ^=
            (uint8_t)(1u << burst % 8); /* A flipped bit must not lead beyond a table. */
#endif
        scramble(&input);
        const value_t current_A = extreme(SMALL_RATIO(20000, 1));
        const value_t voltage_V = extreme(SMALL_RATIO(8, 1));
        const value_t heat_W = extreme(SMALL_MAX_HEAT_W);
        for (uint32_t steps = draw() % 4 ? 1 : 100; steps > 0; steps--) {
            small_heat_step(&heat, current_A, voltage_V, extreme(SMALL_MAX_C), &input.heat_W);
            input.heat_W = burst % 2 ? heat_W : input.heat_W;
            seen |= KIND(step)(&filter, &input, &output);
            small_alarm_step(&alarm, &input, &output);
            small_heat_feedback(&heat, &output.evidence);
            KIND(share)(&filter, burst % 2, &message);
            if (!isfinite((double)output.mean_C + output.max_C + message.heat_W)) {
                return 1;
            }
        }
    }

    for (int i = 0; i < SMALL_MAX_SENSORS; i++) {
        input.reading_C[i] = SMALL_RATIO(25, 1);
        input.reading_valid[i] = true;
    }
    input.sink_C[0] = SMALL_RATIO(25, 1);
    input.heat_W = 0;
    input.neighbour_valid[0] = input.neighbour_valid[1] = true;
    for (int step = 0; step < 30000; step++) {
        for (int side = 0; side < 2; side++) {
            KIND(share)(&filter, side, &input.neighbour[side]);
            input.neighbour[side].source = (small_source_t){0, 0, 1, true};
        }
        KIND(step)(&filter, &input, &output);
    }
    if ((seen & SMALL_STATUS_SATURATED) && output.max_C < SMALL_RATIO(26, 1) &&
        output.mean_C > SMALL_RATIO(21, 1)) {
        puts("saturated and recovered");
    }
    return 0;
}
