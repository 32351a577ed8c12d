/* Sends and receives whole frames on the two links. */
#ifndef FW_LINK_H
#define FW_LINK_H

#include "fw_protocol.h"

typedef uint8_t fw_frame_t[FW_FRAME_BYTES(FW_LONGEST_BYTES)];

/* All zero is a valid start. */
typedef struct {
    fw_parser_t parser[2];
    fw_frame_t in[2];
    fw_frame_t out;
    uint8_t wire[FW_WIRE_BYTES(FW_LONGEST_BYTES)];
    bool trouble;       /* a frame was damaged, out of order, or could not be queued */
    bool lossless;      /* the links are an emulator's, so no frame is sent twice */
    bool summary_twice; /* as the host's last tick asked */
} fw_links_t;

/* Parses what a link has received, up to the end of one frame or a bounded number of bytes.
 * Returns the size of the payload now in `in[link]`, or FW_PARSE_MORE. Sets *busy if it took a
 * byte. It takes none while the other link could not queue what a frame may cause. */
int32_t fw_link_receive(fw_links_t *links, int link, bool *busy);

/* Starts a frame in `out`, and returns where its payload goes. */
uint8_t *fw_link_begin(fw_links_t *links, uint8_t type, uint32_t step);

/* Queues `frame`, which is `out` or one of `in`: all of it or nothing, and then the copies that its
 * type gets, as far as there is room. */
void fw_link_send(fw_links_t *links, int link, uint8_t *frame, uint32_t payload);

#endif
