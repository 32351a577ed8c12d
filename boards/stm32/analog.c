/* The ADC and the multiplexers. Sensor i is on sensor pin i % pins, at address i / pins. */
#include "stm32.h"

#define SAMPLES 4u /* of 12 bits each */
#define CONVERSION_TRIES 2000u
#define LONGEST_SAMPLING 0x3fffffffu /* the code 7 for each of ten channels */
#define REFERENCE_CHANNEL 17u
#define CALIBRATED_AT_MV 3300u
#define LOWEST_SUPPLY_MV 1700u /* beyond these the chip does not run, so the reading is wrong */
#define HIGHEST_SUPPLY_MV 4000u
#define CLIPPED 0xff00u
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static const uint16_t sensor_pins[] = {FW_SENSOR_PINS};
static const uint8_t sensor_channels[] = {FW_SENSOR_CHANNELS};
#ifdef FW_SELECT_PINS
static const uint16_t select_pins[] = {FW_SELECT_PINS};
#endif

static bool adc_works;

void stm32_start_analog(void)
{
    chip_set_pin(FW_VOLTAGE_PIN, PIN_ANALOG);
    for (uint32_t i = 0; i < COUNT(sensor_pins); i++) {
        chip_set_pin(sensor_pins[i], PIN_ANALOG);
    }
#ifdef FW_SELECT_PINS
    for (uint32_t i = 0; i < COUNT(select_pins); i++) {
        chip_set_pin(select_pins[i], PIN_OUTPUT);
    }
#endif
    REG(ADC1_BASE, ADC_SMPR1) = LONGEST_SAMPLING >> 6; /* channels 10 to 17 */
    REG(ADC1_BASE, ADC_SMPR2) = LONGEST_SAMPLING;
    adc_works = chip_start_adc();
}

static void select_address(uint32_t address)
{
#ifdef FW_SELECT_PINS
    static uint32_t selected; /* the pins start low */
    if (address != selected) {
        selected = address;
        for (uint32_t i = 0; i < COUNT(select_pins); i++) {
            stm32_write_pin(select_pins[i], ((address >> i) & 1u) != 0u);
        }
        stm32_delay_us(FW_SETTLE_US);
    }
#else
    (void)address;
#endif
}

/* A channel as a fraction of the ADC's reference, times 65536. */
static bool convert(uint32_t channel, uint16_t *ratio)
{
    REG(ADC1_BASE, ADC_SQR3) = channel;
    uint32_t sum = 0;
    for (uint32_t i = 0; adc_works && i < SAMPLES; i++) {
        REG(ADC1_BASE, ADC_SR) = 0;
        REG(ADC1_BASE, ADC_CR2) |= ADC_CR2_SWSTART;
        if (!stm32_wait(&REG(ADC1_BASE, ADC_SR), ADC_SR_EOC, ADC_SR_EOC, CONVERSION_TRIES)) {
            return false;
        }
        sum += REG(ADC1_BASE, ADC_DR) & 0xfffu;
    }
    *ratio = (uint16_t)(sum * (16u / SAMPLES));
    return adc_works;
}

#ifdef FW_INTERNAL_REFERENCE_MV
static bool within_5_percent(uint32_t value, uint32_t nominal)
{
    return 20u * value >= 19u * nominal && 20u * value <= 21u * nominal;
}

/* The internal reference in mV, times 4096: the factory's measurement, if the chip has one. */
static uint32_t internal_reference(void)
{
    const uint32_t typical = FW_INTERNAL_REFERENCE_MV * 4096u;
#ifdef FW_CALIBRATION_AT
    const uint32_t measured = *(const volatile uint16_t *)FW_CALIBRATION_AT * CALIBRATED_AT_MV;
    if (measured < 2u * typical && within_5_percent(measured, typical)) {
        return measured;
    }
#endif
    return typical;
}

/* Restates a fraction of the ADC's reference, which is the supply, as one of FW_REFERENCE_MV. */
static bool allow_for_supply(uint16_t *ratio)
{
    uint16_t first = 0;
    uint16_t second = 0;
    if (!convert(REFERENCE_CHANNEL, &first) || !convert(REFERENCE_CHANNEL, &second)) {
        return false;
    }
    const uint32_t sum = (uint32_t)first + second;
    const uint32_t supply_mV = sum == 0u ? 0u : (32u * internal_reference() + sum / 2u) / sum;
    if (supply_mV < LOWEST_SUPPLY_MV || supply_mV > HIGHEST_SUPPLY_MV) {
        return false;
    }
    /* A reference that the board vouches for is better than the internal one, if it is there. */
    const bool as_stated = FW_REFERENCE_STATED && within_5_percent(supply_mV, FW_REFERENCE_MV);
    if (!as_stated && *ratio < CLIPPED) {
        const uint32_t restated = (*ratio * supply_mV + FW_REFERENCE_MV / 2u) / FW_REFERENCE_MV;
        *ratio = restated > UINT16_MAX ? UINT16_MAX : (uint16_t)restated;
    }
    return true;
}
#endif

bool fw_board_measure(uint16_t input, uint16_t *ratio)
{
    if (input != FW_INPUT_VOLTAGE) {
        select_address(input / COUNT(sensor_pins));
        return convert(sensor_channels[input % COUNT(sensor_pins)], ratio);
    }
#ifdef FW_INTERNAL_REFERENCE_MV
    return convert(FW_VOLTAGE_CHANNEL, ratio) && allow_for_supply(ratio);
#else
    return convert(FW_VOLTAGE_CHANNEL, ratio);
#endif
}
