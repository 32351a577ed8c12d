/* The ADC and the multiplexers. Sensor i is on sensor pin i % pins, at address i / pins. */
#include "stm32.h"

#define SAMPLES 4u /* of 12 bits each */
#define CONVERSION_TRIES 2000u
#define LONGEST_SAMPLING 0x3fffffffu /* the code 7 for each of ten channels */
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
    REG(ADC1_BASE, ADC_SMPR1) = LONGEST_SAMPLING >> 12; /* channels 10 to 15 */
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

bool fw_board_measure(uint16_t input, uint16_t *ratio)
{
    uint32_t channel = FW_VOLTAGE_CHANNEL;
    if (input != FW_INPUT_VOLTAGE) {
        select_address(input / COUNT(sensor_pins));
        channel = sensor_channels[input % COUNT(sensor_pins)];
    }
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
