#include "fw_neighbours.h"

#include "fw_report.h"

#define MOST_STEPS_OLD 4 /* a face changes little in this time, so it beats a silent neighbour */

/* The hash of the image that belongs on a cell; false if the pack has no such cell. */
static bool expected_hash(uint32_t number, uint32_t *hash)
{
    for (uint32_t i = 0; number >= 1u && i < FW_STRETCHES; i++) {
        if (number <= fw_stretches[i].last_cell) {
            *hash = fw_stretches[i].hash;
            return true;
        }
    }
    return false;
}

bool fw_image_fits(const fw_node_t *node)
{
    uint32_t hash = 0;
    return node->number == 0u || (expected_hash(node->number, &hash) && hash == FW_IMAGE_HASH);
}

/* 0 if there is no neighbour on that side, or if the node cannot know. */
static uint32_t neighbour_number(const fw_node_t *node, int link)
{
    if (node->number == 0u || (link == FW_DOWN && node->number >= FW_CELLS)) {
        return 0;
    }
    return link == FW_UP ? node->number - 1u : node->number + 1u;
}

static void read_message(const uint8_t *payload, fw_message_t *message)
{
    message->heat_W = fw_from_bits(fw_get32(payload + FW_FACE_HEAT));
    message->mean_C = fw_from_bits(fw_get32(payload + FW_FACE_MEAN));
    message->source.extra_heat_W = fw_from_bits(fw_get32(payload + FW_FACE_EXTRA_HEAT));
    message->source.correction_K = fw_from_bits(fw_get32(payload + FW_FACE_CORRECTION));
    message->source.doubt_K = fw_from_bits(fw_get32(payload + FW_FACE_DOUBT));
    message->source.distance = fw_get16(payload + FW_FACE_DISTANCE);
    message->source.settled = (payload[FW_FACE_FLAGS] & FW_FACE_SETTLED) != 0u;
    message->anchored = (payload[FW_FACE_FLAGS] & FW_FACE_ANCHORED) != 0u;
#if FW_FACE_NODES > 0
    for (uint32_t i = 0; i < FW_FACE_NODES; i++) {
#if FW_FIXED
        message->face[i] = fw_get16(payload + FW_FACE_VALUES + 2u * i);
#else
        message->face[i] = fw_from_bits(fw_get32(payload + FW_FACE_VALUES + 4u * i));
#endif
    }
#endif
}

static void write_message(const fw_message_t *message, uint8_t *payload)
{
    fw_put32(payload + FW_FACE_HEAT, fw_to_bits(message->heat_W));
    fw_put32(payload + FW_FACE_MEAN, fw_to_bits(message->mean_C));
    fw_put32(payload + FW_FACE_EXTRA_HEAT, fw_to_bits(message->source.extra_heat_W));
    fw_put32(payload + FW_FACE_CORRECTION, fw_to_bits(message->source.correction_K));
    fw_put32(payload + FW_FACE_DOUBT, fw_to_bits(message->source.doubt_K));
    fw_put16(payload + FW_FACE_DISTANCE, message->source.distance);
    payload[FW_FACE_FLAGS] = (uint8_t)((message->source.settled ? FW_FACE_SETTLED : 0u) |
                                       (message->anchored ? FW_FACE_ANCHORED : 0u));
#if FW_FACE_NODES > 0
    for (uint32_t i = 0; i < FW_FACE_NODES; i++) {
#if FW_FIXED
        fw_put16(payload + FW_FACE_VALUES + 2u * i, message->face[i]);
#else
        fw_put32(payload + FW_FACE_VALUES + 4u * i, fw_to_bits(message->face[i]));
#endif
    }
#endif
}

void fw_neighbours_receive(fw_node_t *node, int link, uint32_t payload_bytes)
{
    const uint8_t *payload = node->links.in[link] + FW_AT_PAYLOAD;
    const uint32_t step = fw_get32(node->links.in[link] + FW_AT_STEP);
    const uint32_t number = neighbour_number(node, link);
    uint32_t hash = 0;
    if (payload_bytes != FW_FACE_BYTES || !expected_hash(number, &hash) ||
        fw_get16(payload + FW_SENDER_CELL) != number ||
        fw_get32(payload + FW_SENDER_HASH) != hash) {
        return; /* the status will say that this neighbour is silent */
    }
    if (node->cell.input.neighbour_valid[link] && node->face_step[link] - step <= MOST_STEPS_OLD) {
        node->links.trouble = true; /* repeated or overtaken */
        return;
    }
    read_message(payload, &node->cell.input.neighbour[link]);
    node->cell.input.neighbour_valid[link] = true;
    node->face_step[link] = step;
}

uint32_t fw_neighbours_age(fw_node_t *node)
{
    uint32_t status = 0;
    for (int link = 0; link < 2; link++) {
        const uint32_t age = node->step - node->face_step[link];
        if (age > MOST_STEPS_OLD) { /* or from the future */
            node->cell.input.neighbour_valid[link] = false;
        } else if (node->cell.input.neighbour_valid[link] && age != 1u) {
            status |= FW_STATUS_NEIGHBOUR_STALE;
        }
    }
    return status;
}

void fw_neighbours_send(fw_node_t *node)
{
    for (int link = 0; link < 2; link++) {
        node->cell.input.neighbour[link].source.correction_K = fw_from_scaled(0);
        fw_filter_share(&node->cell.filter, link, &node->message);
        if (neighbour_number(node, link) != 0u) {
            write_message(&node->message, fw_report_begin(node, FW_FACE));
            fw_link_send(&node->links, link, node->links.out, FW_FACE_BYTES);
        }
    }
}
