/* Feeds a module the worst values there are, in bursts long enough to drive it to its limits. */
#include <float.h>
#include <math.h>
#include <stdio.h>

#include "small_module.h"

typedef small_value_t value_t;

static uint32_t draw(void)
{
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    return state >> 8;
}

static void scramble(value_t values[], int count, value_t limit)
{
#if SMALL_FIXED
    const value_t wild[] = {INT32_MIN, -INT32_MAX, INT32_MAX, 1};
#else
    const value_t wild[] = {NAN, INFINITY, -INFINITY, FLT_MAX, -FLT_MAX, 1e38f, -1e38f, FLT_MIN};
#endif
    const value_t tame[] = {limit, -limit, limit / 2, SMALL_MIN_C, SMALL_RATIO(7, 2)};
    for (int i = 0; i < count; i++) {
        values[i] = draw() % 8 ? tame[draw() % 5] : wild[draw() % (sizeof wild / sizeof *wild)];
    }
}

int main(void)
{
    static small_module_t filter;
    static small_input_t input;
    static small_output_t output;
    unsigned seen = 0;
    for (int burst = 0; burst < 1000; burst++) {
        scramble(&input.soc, 1, SMALL_MAX_C);
        if (burst % 50 == 0) {
            small_module_init_at(&filter, input.soc);
        } else if (burst % 21 == 0) {
            small_module_sleep(&filter, draw() % 4 ? draw() % 100 : UINT32_MAX);
        }
        scramble(&input.current_A, 1, SMALL_RATIO(20000, 1));
        scramble(input.voltage_V, SMALL_GROUPS, SMALL_RATIO(8, 1));
        scramble(input.reading_C, SMALL_SENSORS, SMALL_MAX_C);
        scramble(input.sink_C, SMALL_SINKS, SMALL_MAX_C);
        scramble(input.flow, SMALL_SINKS, SMALL_RATIO(1, 1));
        scramble(input.heater_W, SMALL_HEATERS, SMALL_RATIO(20000, 1));
        scramble(input.heat_W, SMALL_CELLS, SMALL_MAX_HEAT_W);
        input.soc_valid = draw() % 2;
        input.heat_given[draw() % SMALL_CELLS] = draw() % 2;
        input.reading_valid[draw() % SMALL_SENSORS] = draw() % 4;
        for (uint32_t steps = draw() % 4 ? 1 : 100; steps > 0; steps--) {
            seen |= small_module_step(&filter, &input, &output);
            for (int cell = 0; cell < SMALL_CELLS; cell++) {
                if (!isfinite((double)output.max_C[cell] + output.min_C[cell]) ||
                    !(output.max_margin_K[cell] > 0 && output.min_margin_K[cell] > 0)) {
                    return 1;
                }
            }
        }
    }

    small_module_init_input(&input);
    input.current_A = 0;
    for (int step = 0; step < 40000; step++) {
        for (int i = 0; i < SMALL_SENSORS; i++) {
            input.reading_C[i] = SMALL_RATIO(2700 + draw() % 20, 100); /* 2 K is its offset */
            input.reading_valid[i] = true;
        }
        small_module_step(&filter, &input, &output);
    }
    if ((seen & SMALL_STATUS_SATURATED) && output.max_C[1] < SMALL_RATIO(26, 1) &&
        output.min_C[1] > SMALL_RATIO(24, 1) && output.status[0] < SMALL_STATUS_SENSOR_SUSPECT) {
        puts("saturated and recovered");
    }
    return 0;
}
