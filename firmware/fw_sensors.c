#include "fw_sensors.h"

#include "fw_board.h"

#define SOUND_READINGS_NEEDED 3u /* so that a loose contact is not believed at once */
#define RAIL 256u                /* a voltage this near to either end of the range is clipped */

/* The temperature for a ratio below the table's first. Beyond its last, that one's. */
static int32_t ntc_scaled_C(uint16_t ratio)
{
    uint32_t cold = 0;
    uint32_t hot = FW_NTC_POINTS - 1u;
    if (ratio <= fw_ntc_ratio[hot]) {
        return (FW_NTC_FIRST_C + (int32_t)hot) * 65536;
    }
    while (hot - cold > 1u) {
        const uint32_t middle = (cold + hot) / 2u;
        if (fw_ntc_ratio[middle] >= ratio) {
            cold = middle;
        } else {
            hot = middle;
        }
    }
    const uint32_t part = (uint32_t)fw_ntc_ratio[cold] - ratio;
    const uint32_t whole = (uint32_t)fw_ntc_ratio[cold] - fw_ntc_ratio[hot];
    return (FW_NTC_FIRST_C + (int32_t)cold) * 65536 + (int32_t)((part << 16) / whole);
}

/* The status bit of what is wrong with a sensor that now reads `ratio`, or 0. */
static uint32_t diagnose(fw_sensor_t *sensor, uint16_t ratio)
{
    if (ratio != sensor->ratio) {
        sensor->ratio = ratio;
        sensor->unchanged = 0;
    } else if (sensor->unchanged < UINT32_MAX) {
        sensor->unchanged++;
    }
    if (ratio > fw_ntc_ratio[0] || ratio < fw_ntc_ratio[FW_NTC_POINTS - 1u]) {
        sensor->fault = ratio > fw_ntc_ratio[0] ? FW_STATUS_SENSOR_OPEN : FW_STATUS_SENSOR_SHORTED;
        sensor->sound = 0;
    } else if (sensor->fault != 0u && ++sensor->sound >= SOUND_READINGS_NEEDED) {
        sensor->fault = 0;
    }
    if (sensor->fault == 0u && sensor->unchanged > FW_STUCK_STEPS) {
        return FW_STATUS_SENSOR_STUCK;
    }
    return sensor->fault;
}

void fw_sensors_read(fw_sensor_t sensors[FW_MAX_SENSORS], fw_sample_t *sample)
{
    uint16_t ratio = 0;
    for (int i = 0; i < FW_SENSORS; i++) {
        uint32_t fault = FW_STATUS_ADC_FAILED;
        if (fw_board_measure((uint16_t)i, &ratio)) {
            fault = diagnose(&sensors[i], ratio);
            if (ratio <= fw_ntc_ratio[0]) { /* an open sensor has no temperature at all */
                sample->value[FW_SAMPLE_READINGS + (uint32_t)i] = ntc_scaled_C(ratio);
            }
        }
        if (fault != 0u) {
            sample->withheld[i] = true;
            sample->status |= fault;
        }
    }
    if (!fw_board_measure(FW_INPUT_VOLTAGE, &ratio)) {
        sample->status |= FW_STATUS_ADC_FAILED;
    } else if (ratio >= RAIL && ratio <= UINT16_MAX - RAIL) {
        sample->value[FW_SAMPLE_VOLTAGE] = (int32_t)(((uint64_t)ratio * FW_FULL_SCALED_V) >> 16);
    }
}
