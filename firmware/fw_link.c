#include "fw_link.h"

#include "fw_board.h"

/* A tick causes most: its copies and a face frame. The rest is for the node's own summary. */
#define ROOM_NEEDED                                                                                \
    (FW_WIRE_BYTES(FW_FACE_BYTES) + 2u * FW_WIRE_BYTES(FW_RELAY_BYTES) + FW_COPIES_BYTES)
#define BYTES_AT_ONCE 64u

static uint32_t room(int link)
{
    return FW_QUEUE_BYTES - fw_board_unsent(link);
}

int32_t fw_link_receive(fw_links_t *links, int link, bool *busy)
{
    uint8_t byte = 0;
    if (room(1 - link) < ROOM_NEEDED) {
        return FW_PARSE_MORE;
    }
    for (uint32_t i = 0; i < BYTES_AT_ONCE && fw_board_receive(link, &byte); i++) {
        const int32_t result =
            fw_parse(&links->parser[link], links->in[link], sizeof links->in[link], byte);
        *busy = true;
        if (result >= 0) {
            return result;
        }
        links->trouble = links->trouble || result == FW_PARSE_BAD;
    }
    return FW_PARSE_MORE;
}

uint8_t *fw_link_begin(fw_links_t *links, uint8_t type, uint32_t step)
{
    links->out[FW_AT_TYPE] = type;
    fw_put32(links->out + FW_AT_STEP, step);
    return links->out + FW_AT_PAYLOAD;
}

static uint32_t copies(const fw_links_t *links, uint8_t type)
{
    if (links->lossless) {
        return 1;
    }
    if (type == FW_TICK) {
        return FW_TICK_COPIES;
    }
    return type == FW_SUMMARY && links->summary_twice ? 2u : 1u;
}

void fw_link_send(fw_links_t *links, int link, uint8_t *frame, uint32_t payload)
{
    const uint16_t count = fw_encode(frame, (uint16_t)payload, links->wire);
    links->trouble = links->trouble || count > room(link);
    for (uint32_t i = copies(links, frame[FW_AT_TYPE]); i > 0u && count <= room(link); i--) {
        fw_board_send(link, links->wire, count);
    }
}
