/* The frames' types and layouts. FW_<TYPE>_<FIELD> is a field's offset in the payload.
 * docs/protocol.md says what each means.
 */
#ifndef FW_PROTOCOL_H
#define FW_PROTOCOL_H

#include "fw_config.h"
#include "fw_frame.h"

/* The links, numbered as the neighbours at their other ends. */
#define FW_UP 0   /* toward the host */
#define FW_DOWN 1 /* away from it */

#define FW_TICK 1u
#define FW_TICK_CELL 0u
#define FW_TICK_FLAGS 2u
#define FW_TICK_RUN 3u
#define FW_TICK_ASKED 5u
#define FW_TICK_CHARGE 7u
#define FW_TICK_CURRENT 11u
#define FW_TICK_SINKS 15u
#define FW_TICK_BYTES (FW_TICK_SINKS + 4u * FW_SINKS)
/* An extended tick goes on with these, and is answered with an extended summary. */
#define FW_TICK_OPTIONS FW_TICK_BYTES
#define FW_TICK_SOC (FW_TICK_BYTES + 1u)
#define FW_TICK_EXTENDED_BYTES (FW_TICK_BYTES + 5u)
#define FW_OPTION_SUMMARY_TWICE 0x01u
#define FW_OPTION_PARKED 0x02u
#define FW_OPTION_BOTH_LIMITS 0x04u

/* A tick is sent this often on each link, as a loss would reach all the cells beyond. */
#define FW_TICK_COPIES 3u

#define FW_FLAG_OWN_TIME 0x01u
#define FW_FLAG_RESTART 0x02u
#define FW_FLAG_FROM_INITIAL_SOC 0x04u
#define FW_FLAG_INJECT 0x08u
#define FW_FLAG_LOCK_STEP 0x10u
/* These three ask for a block of values, and name it in the answer. */
#define FW_BLOCK_READINGS 0x20u
#define FW_BLOCK_INNOVATIONS 0x40u
#define FW_BLOCK_FIELD 0x80u
#define FW_BLOCKS (FW_BLOCK_READINGS | FW_BLOCK_INNOVATIONS | FW_BLOCK_FIELD)
#define FW_ASK_ALL 0xffffu

#define FW_INJECT 2u
#define FW_INJECT_HOPS 0u
#define FW_INJECT_FIRST 2u
#define FW_INJECT_VALUES 4u

/* Face, summary and values frames start with their sender. */
#define FW_SENDER_CELL 0u
#define FW_SENDER_HASH 2u

#define FW_FACE 3u
#define FW_FACE_HEAT 6u
#define FW_FACE_MEAN 10u
#define FW_FACE_EXTRA_HEAT 14u
#define FW_FACE_CORRECTION 18u
#define FW_FACE_DISTANCE 22u
#define FW_FACE_FLAGS 24u
#define FW_FACE_VALUES 25u
#define FW_FACE_DOUBT (FW_FACE_VALUES + (FW_FIXED ? 2u : 4u) * FW_FACE_NODES)
#define FW_FACE_BYTES (FW_FACE_DOUBT + 4u)
#define FW_FACE_ANCHORED 0x01u
#define FW_FACE_SETTLED 0x02u

#define FW_SUMMARY 4u
#define FW_SUMMARY_MAX 6u
#define FW_SUMMARY_CORE 10u
#define FW_SUMMARY_MEAN 14u
#define FW_SUMMARY_HEAT 18u
#define FW_SUMMARY_EXTRA_HEAT 22u
#define FW_SUMMARY_MAX_NODE 26u
#define FW_SUMMARY_STATUS 28u
#define FW_SUMMARY_ALARM 32u
#define FW_SUMMARY_BAD_SENSOR 33u
#define FW_SUMMARY_BYTES 35u
/* An extended summary goes on with these. */
#define FW_SUMMARY_MIN 35u
#define FW_SUMMARY_MAX_MARGIN 39u
#define FW_SUMMARY_MIN_MARGIN 41u
#define FW_SUMMARY_LIMIT 43u
#define FW_SUMMARY_EXTENDED_BYTES (FW_HAS_LIMIT ? 47u : 43u)
/* And with these, if the tick asked for both limits. */
#define FW_SUMMARY_CHARGE_LIMIT 47u
#define FW_SUMMARY_DISCHARGE_LIMIT 51u
#define FW_SUMMARY_BOTH_LIMITS_BYTES (FW_HAS_LIMIT ? 55u : 43u)

#define FW_VALUES 5u
#define FW_VALUES_BLOCK 6u
#define FW_VALUES_FIRST 7u
#define FW_VALUES_VALUES 9u
#define FW_VALUES_PER_FRAME 28u

/* Every frame but a face frame fits this payload, so any image can pass on any other's frames. */
#define FW_RELAY_BYTES (FW_VALUES_VALUES + 4u * FW_VALUES_PER_FRAME)
#define FW_LONGEST_BYTES (FW_FACE_BYTES > FW_RELAY_BYTES ? FW_FACE_BYTES : FW_RELAY_BYTES)

#endif
