#include "fw_report.h"

#include "fw_board.h"

static void put_value(uint8_t *at, fw_value_t value)
{
    fw_put32(at, (uint32_t)fw_to_scaled(value));
}

/* In 1/256 K, rounded up. The highest number stands for any that is too large. */
static void put_margin(uint8_t *at, fw_value_t margin_K)
{
    const uint32_t parts = ((uint32_t)fw_to_scaled(margin_K) + 255u) / 256u;
    fw_put16(at, (uint16_t)(parts < UINT16_MAX ? parts : UINT16_MAX));
}

/* The first sensor that the node or its filter does not believe, from 1; or 0. */
static uint16_t bad_sensor(const fw_node_t *node)
{
    for (int i = 0; i < FW_SENSORS; i++) {
        if (node->sample.withheld[i] || node->cell.output.set_aside[i]) {
            return (uint16_t)(i + 1);
        }
    }
    return 0;
}

uint8_t *fw_report_begin(fw_node_t *node, uint8_t type)
{
    uint8_t *payload = fw_link_begin(&node->links, type, node->step);
    fw_put16(payload + FW_SENDER_CELL, node->number);
    fw_put32(payload + FW_SENDER_HASH, FW_IMAGE_HASH);
    return payload;
}

void fw_report_summary(fw_node_t *node, uint32_t status)
{
    const fw_output_t *output = &node->cell.output;
    uint8_t *payload = fw_report_begin(node, FW_SUMMARY);
    put_value(payload + FW_SUMMARY_MAX, output->max_C);
    put_value(payload + FW_SUMMARY_CORE, output->core_C);
    put_value(payload + FW_SUMMARY_MEAN, output->mean_C);
    /* The heat in force, which the filter may have held or saturated. */
    put_value(payload + FW_SUMMARY_HEAT, node->message.heat_W - output->extra_heat_W);
    put_value(payload + FW_SUMMARY_EXTRA_HEAT, output->extra_heat_W);
    fw_put16(payload + FW_SUMMARY_MAX_NODE, output->max_node);
    fw_put32(payload + FW_SUMMARY_STATUS, status);
    payload[FW_SUMMARY_ALARM] = node->cell.alarm;
    fw_put16(payload + FW_SUMMARY_BAD_SENSOR, bad_sensor(node));
    put_value(payload + FW_SUMMARY_MIN, output->min_C);
    put_margin(payload + FW_SUMMARY_MAX_MARGIN, output->max_margin_K);
    put_margin(payload + FW_SUMMARY_MIN_MARGIN, output->min_margin_K);
#if FW_HAS_LIMIT
    put_value(payload + FW_SUMMARY_LIMIT, node->cell.limits.limit_A);
    put_value(payload + FW_SUMMARY_CHARGE_LIMIT, node->cell.limits.charge_limit_A);
    put_value(payload + FW_SUMMARY_DISCHARGE_LIMIT, node->cell.limits.discharge_limit_A);
#endif
    fw_link_send(&node->links, FW_UP, node->links.out, node->summary_bytes);
}

static uint32_t block_size(uint32_t block)
{
    if (block == FW_BLOCK_FIELD) {
        return FW_NODES;
    }
    return block == FW_BLOCK_READINGS ? 1u + FW_SENSORS : FW_SENSORS;
}

static int32_t block_value(const fw_node_t *node, uint32_t block, uint16_t index)
{
    if (block == FW_BLOCK_FIELD) {
        return fw_to_scaled(fw_filter_temperature_C(&node->cell.filter, index));
    }
    if (block == FW_BLOCK_INNOVATIONS) {
        const int32_t scaled_K = fw_to_scaled(node->cell.output.innovation_K[index]);
        const bool code = node->cell.output.set_aside[index] && scaled_K == 0; /* no temperature */
        return node->cell.input.reading_valid[index] && !code ? scaled_K : FW_SCALED_UNKNOWN;
    }
    /* The voltage, then the sensors. A faulty sensor must not reach a log as a temperature. */
    return index > 0u && node->sample.withheld[index - 1u]
               ? FW_SCALED_UNKNOWN
               : node->sample.value[FW_SAMPLE_VOLTAGE + index];
}

bool fw_report_values(fw_node_t *node)
{
    if (node->asked == 0u || fw_board_unsent(FW_UP) != 0u) {
        return false;
    }
    const uint32_t block = node->asked & (0u - node->asked); /* the lowest bit */
    uint8_t *payload = fw_report_begin(node, FW_VALUES);
    uint32_t size = FW_VALUES_VALUES;
    payload[FW_VALUES_BLOCK] = (uint8_t)block;
    fw_put16(payload + FW_VALUES_FIRST, node->next_value);
    for (; size < FW_RELAY_BYTES && node->next_value < block_size(block); size += 4u) {
        fw_put32(payload + size, (uint32_t)block_value(node, block, node->next_value++));
    }
    if (size > FW_VALUES_VALUES) {
        fw_link_send(&node->links, FW_UP, node->links.out, size);
    }
    if (node->next_value == block_size(block)) {
        node->asked = (uint8_t)(node->asked & ~block);
        node->next_value = 0;
    }
    return true;
}
