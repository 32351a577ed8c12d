/* Frames on a serial link:  COBS(version, type, step, payload, CRC-32), then a zero byte.
 * Numbers are little-endian. docs/protocol.md has the payloads.
 */
#ifndef FW_FRAME_H
#define FW_FRAME_H

#include <stdbool.h>
#include <stdint.h>

#define FW_VERSION 1u

/* Where things stand in a frame before it is encoded. */
#define FW_AT_VERSION 0u
#define FW_AT_TYPE 1u
#define FW_AT_STEP 2u
#define FW_AT_PAYLOAD 6u
#define FW_CRC_BYTES 4u

/* The size of a frame with this much payload, and the most that it takes on the wire. */
#define FW_FRAME_BYTES(payload) (FW_AT_PAYLOAD + (payload) + FW_CRC_BYTES)
#define FW_WIRE_BYTES(payload) (FW_FRAME_BYTES(payload) + FW_FRAME_BYTES(payload) / 254u + 2u)

/* The state of one incoming stream. All zero is a valid start. */
typedef struct {
    uint16_t length; /* bytes decoded so far */
    uint8_t left;    /* bytes left in this COBS block */
    bool zero_due;   /* a zero comes before the next block */
    bool busy;       /* something has come since the last delimiter */
    bool too_long;
} fw_parser_t;

#define FW_PARSE_MORE (-1)
#define FW_PARSE_BAD (-2)

/* Takes one byte, and decodes into frame[0..capacity). Returns the payload's size when a sound
 * frame has ended, FW_PARSE_BAD when any other has, and FW_PARSE_MORE otherwise. */
int32_t fw_parse(fw_parser_t *parser, uint8_t *frame, uint16_t capacity, uint8_t byte);

/* Completes a frame whose type, step and payload are in place, and encodes it into `wire`, which
 * has room for FW_WIRE_BYTES(payload). Returns the bytes written. */
uint16_t fw_encode(uint8_t *frame, uint16_t payload, uint8_t *wire);

static inline uint16_t fw_get16(const uint8_t *at)
{
    return (uint16_t)(at[0] | ((uint32_t)at[1] << 8));
}

static inline uint32_t fw_get32(const uint8_t *at)
{
    return fw_get16(at) | ((uint32_t)fw_get16(at + 2) << 16);
}

/* Two's complement, without the cast that C leaves to the compiler. */
static inline int32_t fw_signed(uint32_t bits)
{
    return bits <= INT32_MAX ? (int32_t)bits : -(int32_t)~bits - 1;
}

static inline void fw_put16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)value;
    at[1] = (uint8_t)(value >> 8);
}

static inline void fw_put32(uint8_t *at, uint32_t value)
{
    fw_put16(at, (uint16_t)value);
    fw_put16(at + 2, (uint16_t)(value >> 16));
}

#endif
