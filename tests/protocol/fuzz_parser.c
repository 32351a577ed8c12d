/* Feeds the frame parser seeded inputs: noise, sound frames, and sound frames with damage.
 * Prints how many of each it accepted, and exits with 1 at the first wrong verdict.
 */
#include "fw_frame.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_PAYLOAD 300u

static uint64_t state = 0x9e3779b97f4a7c15u;

static uint32_t below(uint32_t limit)
{
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return (uint32_t)(state >> 32) % limit;
}

static uint8_t any_byte(uint32_t zero_one_in)
{
    return below(zero_one_in) == 0u ? 0u : (uint8_t)(1u + below(255));
}

static uint32_t damage(uint8_t *wire, uint32_t count)
{
    const uint32_t at = below(count - 1u);
    switch (below(4)) {
    case 0:
        wire[at] ^= (uint8_t)(1u << below(8));
        return count;
    case 1:
        wire[at] ^= (uint8_t)(1u + below(255));
        return count;
    case 2:
        memmove(wire + at, wire + at + 1, count - at - 1u);
        return count - 1u;
    default:
        memmove(wire + at + 1, wire + at, count - at);
        wire[at] = any_byte(8);
        return count + 1u;
    }
}

int main(int argc, char **argv)
{
    const long inputs = argc > 1 ? atol(argv[1]) : 0;
    long sound = 0;
    long rejected = 0;
    fw_parser_t parser = {0};
    for (long input = 0; input < inputs; input++) {
        uint8_t frame[FW_FRAME_BYTES(MOST_PAYLOAD)];
        uint8_t wire[FW_WIRE_BYTES(MOST_PAYLOAD) + 1u];
        const uint32_t payload = below(below(16) == 0u ? MOST_PAYLOAD + 1u : 40u);
        const uint32_t zero_one_in = 1u << below(11);
        for (uint32_t i = 0; i < FW_FRAME_BYTES(payload); i++) {
            frame[i] = any_byte(zero_one_in);
        }
        uint32_t count = fw_encode(frame, (uint16_t)payload, wire);
        if (count > FW_WIRE_BYTES(payload)) {
            return printf("input %ld is longer than FW_WIRE_BYTES\n", input), 1;
        }
        const uint32_t kind = below(4);
        if (kind == 1u) {
            for (uint32_t i = 0; i + 1u < count; i++) {
                wire[i] = any_byte(zero_one_in);
            }
        } else if (kind > 1u) {
            count = damage(wire, count);
        }

        /* On the heap and of its exact size, so that the sanitizer sees one byte too many. */
        const uint16_t capacity = (uint16_t)(FW_FRAME_BYTES(payload) + below(8) - 2u);
        uint8_t *decoded = malloc(capacity);
        bool accepted = false;
        for (uint32_t i = 0; i < count; i++) {
            const int32_t size = fw_parse(&parser, decoded, capacity, wire[i]);
            if (size >= 0 && ((uint32_t)size != payload ||
                              memcmp(decoded, frame, FW_FRAME_BYTES(payload)) != 0)) {
                return printf("input %ld gave a frame that was never sent\n", input), 1;
            }
            accepted = accepted || size >= 0;
        }
        free(decoded);
        if (kind == 0u && accepted != (capacity >= FW_FRAME_BYTES(payload))) {
            return printf("input %ld is sound but was misjudged\n", input), 1;
        }
        sound += accepted;
        rejected += !accepted;
    }
    printf("%ld %ld\n", sound, rejected);
    return 0;
}
