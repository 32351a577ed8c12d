/* One cell's estimate: heat, filter, alarms and limit, called in order and fed from a sample. */
#ifndef FW_CELL_H
#define FW_CELL_H

#include "fw_sample.h"

typedef struct {
    fw_filter_t filter;
    fw_heat_t heat;
#if FW_HAS_ALARMS
    fw_alarm_t alarms;
#endif
#if FW_HAS_LIMIT
    fw_limit_t limit;
    fw_limits_t limits;
#endif
    fw_input_t input; /* the caller keeps its neighbours up to date */
    fw_output_t output;
    uint32_t charge;    /* the host's count, as far as `heat` has followed it */
    uint32_t unsettled; /* steps for which the status will still say RESTARTED */
    uint8_t alarm;      /* latched */
    bool stepped;
} fw_cell_t;

/* Forgets the field and the neighbours, but no latched alarm. A start that the host has not
 * `asked` for shows in the status until the filter has settled. */
void fw_cell_start(fw_cell_t *cell, bool asked);

/* Starts the limit and the charge count of cell `number`: at the pack file's initial_soc, which the
 * host's count calls zero, or else at what the next voltage implies, which it calls `charge`. */
void fw_cell_count_from(fw_cell_t *cell, uint16_t number, bool initial_soc, uint32_t charge);

/* Counts the charge that flowed in steps whose ticks never came. */
void fw_cell_catch_up(fw_cell_t *cell, uint32_t charge);

/* Takes the BMS's own state of charge, if that is from 0 to 1. */
void fw_cell_set_soc(fw_cell_t *cell, int32_t scaled_soc);

/* The pack has been parked since the last step: no heat arose, here or in the neighbours. */
void fw_cell_park(fw_cell_t *cell);

/* Takes one step, with `input.sink_C` and the neighbours set. Returns status bits. */
uint32_t fw_cell_step(fw_cell_t *cell, int32_t scaled_current_A, const fw_sample_t *sample);

#endif
