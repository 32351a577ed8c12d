/* Between the filter's numbers, float or fixed, and those on the wire. */
#ifndef FW_VALUE_H
#define FW_VALUE_H

#include "fw_config.h"

/* The host's numbers are "scaled": their unit times 65536, or this. */
#define FW_SCALED_UNKNOWN INT32_MIN

fw_value_t fw_from_scaled(int32_t scaled);

/* Rounds to nearest and saturates. NaN and the infinities become FW_SCALED_UNKNOWN. */
int32_t fw_to_scaled(fw_value_t value);

/* Neighbours run the same arithmetic, and exchange their numbers bit for bit. */
uint32_t fw_to_bits(fw_value_t value);
fw_value_t fw_from_bits(uint32_t bits);

#endif
