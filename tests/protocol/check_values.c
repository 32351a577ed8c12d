/* The float build's conversions to and from the wire. Exits with 1 at the first that is wrong. */
#include "fw_value.h"

#include <math.h>
#include <stdio.h>

int main(void)
{
    /* A float holds each of these exactly: every temperature up to 256 degC either way. */
    for (int32_t scaled = -(1 << 24); scaled <= 1 << 24; scaled++) {
        if (fw_to_scaled(fw_from_scaled(scaled)) != scaled) {
            return printf("%d does not come back\n", scaled), 1;
        }
    }
    /* Floats of every sign and exponent, with NaN and the infinities, against double arithmetic. */
    for (uint64_t bits = 0; bits <= UINT32_MAX; bits += 512u - bits % 3u) {
        const float value = fw_from_bits((uint32_t)bits);
        const double exact = fmin(fmax(round((double)value * 65536), -INT32_MAX), INT32_MAX);
        if (fw_to_scaled(value) != (fabsf(value) < -FW_UNKNOWN ? exact : FW_SCALED_UNKNOWN)) {
            return printf("%a becomes %d\n", (double)value, fw_to_scaled(value)), 1;
        }
    }
    return fw_to_scaled(INFINITY) != FW_SCALED_UNKNOWN ||
           fw_to_scaled(fw_from_scaled(FW_SCALED_UNKNOWN)) != FW_SCALED_UNKNOWN;
}
