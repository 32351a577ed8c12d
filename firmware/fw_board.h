/* All that a node needs from its board. No function may wait without a bound.
 * docs/porting.md says how to write these.
 */
#ifndef FW_BOARD_H
#define FW_BOARD_H

#include "fw_protocol.h"

/* What the copies of a tick take, beyond the room of one frame. */
#define FW_COPIES_BYTES ((FW_TICK_COPIES - 1u) * FW_WIRE_BYTES(FW_TICK_EXTENDED_BYTES))

/* The bytes that a board can queue for sending, on each link. */
#define FW_QUEUE_BYTES                                                                             \
    (2u * FW_WIRE_BYTES(FW_FACE_BYTES) + 3u * FW_WIRE_BYTES(FW_RELAY_BYTES) + FW_COPIES_BYTES)

/* The bytes that it must hold, on each link, until the node takes them. */
#define FW_BACKLOG_BYTES                                                                           \
    (FW_WIRE_BYTES(FW_FACE_BYTES) + 2u * FW_WIRE_BYTES(FW_RELAY_BYTES) + FW_COPIES_BYTES)

/* The analogue input that follows the sensors' inputs 0, 1, ... */
#define FW_INPUT_VOLTAGE 0xffffu

/* Starts the watchdog, the clock, the links at FW_BAUD and the ADC. */
void fw_board_init(void);

/* Milliseconds since the start, in steps of at most 10. It wraps. */
uint32_t fw_board_now_ms(void);

/* Takes one received byte from a link; false if there is none. */
bool fw_board_receive(int link, uint8_t *byte);

/* Queues bytes for a link. The node never queues more than FW_QUEUE_BYTES. */
void fw_board_send(int link, const uint8_t *bytes, uint16_t count);

/* The bytes that are still queued for a link. */
uint32_t fw_board_unsent(int link);

/* Measures a sensor as a fraction of the ADC's reference, or the voltage as one of the board's
 * nominal reference, times 65536; false if the ADC failed. */
bool fw_board_measure(uint16_t input, uint16_t *ratio);

/* Drives the alarm output. */
void fw_board_alarm(bool on);

/* Feeds the watchdog. With `sleep`, waits until a byte has come or gone since the last call, but
 * for at most 10 ms or a tenth of a step. */
void fw_board_idle(bool sleep);

#endif
