/* From the board's analogue inputs to degrees and volts, with broken sensors flagged. */
#ifndef FW_SENSORS_H
#define FW_SENSORS_H

#include "fw_sample.h"

/* One NTC's history. All zero is a valid start. */
typedef struct {
    uint32_t fault;     /* the status bit of an open or short that is not yet forgiven */
    uint32_t unchanged; /* steps for which the ratio has been exactly the same */
    uint16_t ratio;
    uint8_t sound; /* readings in range since the fault */
} fw_sensor_t;

/* Measures every sensor and the cell's voltage into a cleared sample. */
void fw_sensors_read(fw_sensor_t sensors[FW_MAX_SENSORS], fw_sample_t *sample);

#endif
