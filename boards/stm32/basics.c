/* Waits and output pins, on which the other drivers build. This file calls none of them. */
#include "stm32.h"

#define OSCILLATOR_TRIES 200000u /* 50 ms or more; a crystal takes about 2 */

static uint32_t core_MHz;

bool stm32_wait(const volatile uint32_t *reg, uint32_t mask, uint32_t value, uint32_t tries)
{
    for (uint32_t i = 0; i < tries; i++) {
        if ((*reg & mask) == value) {
            return true;
        }
    }
    return false;
}

bool stm32_start_oscillator(uint32_t on, uint32_t ready)
{
    REG(RCC_BASE, RCC_CR) |= on;
    if (stm32_wait(&REG(RCC_BASE, RCC_CR), ready, ready, OSCILLATOR_TRIES)) {
        return true;
    }
    REG(RCC_BASE, RCC_CR) &= ~on;
    return false;
}

void stm32_time_delays(uint32_t core_Hz)
{
    core_MHz = core_Hz / 1000000u;
}

void stm32_delay_us(uint32_t least_us)
{
    uint32_t turns = least_us * core_MHz / 3u + 1u; /* a turn takes 3 cycles or more */
    __asm__ volatile("1: subs %0, %0, #1\n\tbne 1b" : "+l"(turns) : : "cc");
}

void stm32_write_pin(uint32_t pin, bool high)
{
    REG(stm32_port(pin), GPIO_BSRR) = (high ? GPIO_BSRR_BS0 : GPIO_BSRR_BR0) << FW_PIN_NUMBER(pin);
}
