#include "fw_value.h"

#include "fw_frame.h"

#if FW_FIXED

fw_value_t fw_from_scaled(int32_t scaled)
{
    return scaled;
}

int32_t fw_to_scaled(fw_value_t value)
{
    return value;
}

uint32_t fw_to_bits(fw_value_t value)
{
    return (uint32_t)value;
}

fw_value_t fw_from_bits(uint32_t bits)
{
    return fw_signed(bits);
}

#else

typedef union {
    float value;
    uint32_t bits;
} word_t;

fw_value_t fw_from_scaled(int32_t scaled)
{
    return scaled == FW_SCALED_UNKNOWN ? FW_UNKNOWN : (float)scaled * (1.0f / 65536.0f);
}

int32_t fw_to_scaled(fw_value_t value)
{
    if (!(value > FW_UNKNOWN && value < -FW_UNKNOWN)) {
        return FW_SCALED_UNKNOWN;
    }
    if (value >= 32768.0f) {
        return INT32_MAX;
    }
    if (value <= -32768.0f) {
        return -INT32_MAX;
    }
    /* Adding 0.5 before the cast would itself round, from 128 up. */
    const float scaled = value * 65536.0f;
    const int32_t whole = (int32_t)scaled;
    const float rest = scaled - (float)whole;
    return whole + (rest >= 0.5f ? 1 : 0) - (rest <= -0.5f ? 1 : 0);
}

uint32_t fw_to_bits(fw_value_t value)
{
    const word_t word = {.value = value};
    return word.bits;
}

fw_value_t fw_from_bits(uint32_t bits)
{
    const word_t word = {.bits = bits};
    return word.value;
}

#endif
