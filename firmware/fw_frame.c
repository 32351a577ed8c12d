#include "fw_frame.h"

#define LONGEST_BLOCK 0xffu /* the one COBS code that stands for no zero */

/* The CRC of Ethernet and zlib, four bits at a time. */
static uint32_t crc32(const uint8_t *bytes, uint32_t count)
{
    static const uint32_t table[16] = {
        0x00000000u, 0x1db71064u, 0x3b6e20c8u, 0x26d930acu, 0x76dc4190u, 0x6b6b51f4u,
        0x4db26158u, 0x5005713cu, 0xedb88320u, 0xf00f9344u, 0xd6d6a3e8u, 0xcb61b38cu,
        0x9b64c2b0u, 0x86d3d2d4u, 0xa00ae278u, 0xbdbdf21cu,
    };
    uint32_t crc = UINT32_MAX;
    for (uint32_t i = 0; i < count; i++) {
        crc ^= bytes[i];
        crc = (crc >> 4) ^ table[crc & 15u];
        crc = (crc >> 4) ^ table[crc & 15u];
    }
    return ~crc;
}

uint16_t fw_encode(uint8_t *frame, uint16_t payload, uint8_t *wire)
{
    const uint32_t body = FW_AT_PAYLOAD + payload;
    frame[FW_AT_VERSION] = FW_VERSION;
    fw_put32(frame + body, crc32(frame, body));

    uint32_t block = 0; /* where this block's code goes */
    uint32_t end = 1;
    for (uint32_t i = 0; i < body + FW_CRC_BYTES; i++) {
        if (end - block == LONGEST_BLOCK) {
            wire[block] = LONGEST_BLOCK;
            block = end++;
        }
        if (frame[i] == 0u) {
            wire[block] = (uint8_t)(end - block);
            block = end++;
        } else {
            wire[end++] = frame[i];
        }
    }
    wire[block] = (uint8_t)(end - block);
    wire[end++] = 0;
    return (uint16_t)end;
}

static int32_t judge(const fw_parser_t *parser, const uint8_t *frame)
{
    if (!parser->busy) {
        return FW_PARSE_MORE;
    }
    if (parser->too_long || parser->left != 0u || parser->length < FW_FRAME_BYTES(0u)) {
        return FW_PARSE_BAD;
    }
    const uint32_t body = parser->length - FW_CRC_BYTES;
    if (fw_get32(frame + body) != crc32(frame, body) || frame[FW_AT_VERSION] != FW_VERSION) {
        return FW_PARSE_BAD;
    }
    return (int32_t)(body - FW_AT_PAYLOAD);
}

static void append(fw_parser_t *parser, uint8_t *frame, uint16_t capacity, uint8_t byte)
{
    if (parser->length < capacity) {
        frame[parser->length++] = byte;
    } else {
        parser->too_long = true;
    }
}

int32_t fw_parse(fw_parser_t *parser, uint8_t *frame, uint16_t capacity, uint8_t byte)
{
    if (byte == 0u) {
        const int32_t result = judge(parser, frame);
        *parser = (fw_parser_t){0};
        return result;
    }
    if (parser->left > 0u) {
        parser->left--;
        append(parser, frame, capacity, byte);
    } else {
        if (parser->zero_due) {
            append(parser, frame, capacity, 0u);
        }
        parser->busy = true;
        parser->left = (uint8_t)(byte - 1u);
        parser->zero_due = byte != LONGEST_BLOCK;
    }
    return FW_PARSE_MORE;
}
