/* One step's measurements, from the ADC or injected. Numbers are scaled, as in fw_value.h. */
#ifndef FW_SAMPLE_H
#define FW_SAMPLE_H

#include "fw_value.h"

/* Indices into fw_sample_t.value, which are also those of an inject frame. */
#define FW_SAMPLE_HEAT 0u   /* replaces the computed heat */
#define FW_SAMPLE_RIPPLE 1u /* adds to the computed heat */
#define FW_SAMPLE_VOLTAGE 2u
#define FW_SAMPLE_READINGS 3u
#define FW_SAMPLE_VALUES (FW_SAMPLE_READINGS + FW_SENSORS)

typedef struct {
    int32_t value[FW_SAMPLE_VALUES];
    bool withheld[FW_MAX_SENSORS]; /* from a faulty sensor: not for the filter */
    uint32_t status;
} fw_sample_t;

/* Marks everything as unknown. */
static inline void fw_sample_clear(fw_sample_t *sample)
{
    *sample = (fw_sample_t){0};
    for (uint32_t i = 0; i < FW_SAMPLE_VALUES; i++) {
        sample->value[i] = FW_SCALED_UNKNOWN;
    }
}

#endif
