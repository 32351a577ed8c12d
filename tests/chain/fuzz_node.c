/* Feeds a whole node seeded frames whose CRC is right and whose content is anything, with wild
 * ADC values and a clock that wraps. Prints the number of summaries that it sent, and exits with 1
 * if one of them has no temperature.
 */
#include "fw_board.h"
#include "fw_node.h"

#include <stdio.h>
#include <stdlib.h>

static uint64_t state = 0x9e3779b97f4a7c15u;
static uint32_t now_ms = UINT32_MAX - 100000u;
static uint8_t wire[FW_WIRE_BYTES(FW_LONGEST_BYTES + 8u)];
static uint32_t taken, filled;
static int wire_link;
static long summaries;

static uint32_t any(void)
{
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return (uint32_t)(state >> 32);
}

/* Often an edge: of integers, of floats (NaN, the infinities), or of what is plausible. */
static uint32_t any_word(void)
{
    static const uint32_t edges[] = {0,           1,           0x7fffffffu, 0x80000000u,
                                     0x80000001u, 0xffffffffu, 0x7f800000u, 0xff800000u,
                                     0x7fc00000u, 0x7f7fffffu, 25u << 16,   0x41c80000u};
    return any() % 2u ? any() : edges[any() % (sizeof edges / sizeof *edges)];
}

uint32_t fw_board_now_ms(void)
{
    return now_ms;
}

bool fw_board_receive(int link, uint8_t *byte)
{
    if (link != wire_link || taken == filled) {
        return false;
    }
    *byte = wire[taken++];
    return true;
}

void fw_board_send(int link, const uint8_t *bytes, uint16_t count)
{
    static fw_parser_t parser;
    static fw_frame_t frame;
    const uint8_t *payload = frame + FW_AT_PAYLOAD;
    for (uint32_t i = 0; link == FW_UP && i < count; i++) {
        if (fw_parse(&parser, frame, sizeof frame, bytes[i]) >= (int32_t)FW_SUMMARY_BYTES &&
            frame[FW_AT_TYPE] == FW_SUMMARY && wire_link == FW_UP) {
            summaries++;
            for (uint32_t at = FW_SUMMARY_MAX; at <= FW_SUMMARY_MEAN; at += 4u) {
                if (fw_signed(fw_get32(payload + at)) == FW_SCALED_UNKNOWN) {
                    printf("summary %ld has no temperature\n", summaries);
                    exit(1);
                }
            }
        }
    }
}

uint32_t fw_board_unsent(int link)
{
    (void)link;
    return any() % 16u == 0u ? any() % (FW_QUEUE_BYTES + 1u) : 0u;
}

bool fw_board_measure(uint16_t input, uint16_t *ratio)
{
    (void)input;
    *ratio = (uint16_t)any_word();
    return any() % 16u != 0u;
}

void fw_board_alarm(bool on)
{
    (void)on;
}

static void next_frame(const fw_node_t *node)
{
    static const uint16_t usual[] = {0, FW_TICK_EXTENDED_BYTES, FW_INJECT_VALUES + 4u * 28u,
                                     FW_FACE_BYTES};
    uint8_t frame[FW_FRAME_BYTES(FW_LONGEST_BYTES + 8u)];
    uint8_t *payload = frame + FW_AT_PAYLOAD;
    const uint8_t type = (uint8_t)(any() % 4u ? 1u + any() % 3u : any() % 8u);
    const bool plausible = any() % 4u != 0u && type <= FW_FACE;
    const uint32_t size = plausible ? usual[type] : any() % (FW_LONGEST_BYTES + 9u);
    /* Words go where this type has its words. */
    const uint32_t first = type == FW_TICK ? 3u : type == FW_FACE ? 2u - any() % 2u : 0u;
    for (uint32_t at = 0; at < sizeof frame; at++) {
        frame[at] = (uint8_t)any();
    }
    for (uint32_t at = first; at + 4u <= size; at += 4u) {
        fw_put32(payload + at, any_word());
    }
    frame[FW_AT_TYPE] = type;
    fw_put32(frame + FW_AT_STEP,
             any() % 8u ? node->step + (type == FW_FACE ? 0u : 1u) : any_word());
    wire_link = plausible && type != FW_FACE ? FW_UP : (int)(any() % 2u);
    if (plausible && type == FW_TICK) {
        fw_put16(payload + FW_TICK_CELL, 2);
        fw_put16(payload + FW_TICK_RUN, any() % 64u ? node->run : (uint16_t)any());
        payload[FW_TICK_FLAGS] &= (uint8_t)(any() % 16u ? ~FW_FLAG_INJECT : ~0u);
        payload[FW_TICK_FLAGS] |= node->injected && any() % 16u ? FW_FLAG_INJECT : 0u;
        fw_put16(payload + FW_TICK_ASKED, any() % 2u ? 2u : 0u);
    } else if (plausible && type == FW_INJECT) {
        fw_put32(payload, (any() % 32u) << 16);
    } else if (plausible && type == FW_FACE) {
        fw_put16(payload + FW_SENDER_CELL, wire_link == FW_UP ? 1u : 3u);
        fw_put32(payload + FW_SENDER_HASH, fw_stretches[any() % FW_STRETCHES].hash);
    }
    taken = 0;
    filled = fw_encode(frame, (uint16_t)size, wire);
}

int main(int argc, char **argv)
{
    fw_node_t *node = malloc(sizeof *node);
    fw_node_init(node);
    for (long left = argc > 1 ? atol(argv[1]) : 0; left > 0; left--) {
        next_frame(node);
        while (fw_node_poll(node) || taken < filled) {
        }
        wire_link = FW_UP;
        now_ms += any() % 400u;
        (void)fw_node_poll(node);
    }
    free(node);
    printf("%ld\n", summaries);
    return 0;
}
