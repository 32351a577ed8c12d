/* Between the drivers that all STM32 boards share and each chip's own chip.c. */
#ifndef STM32_H
#define STM32_H

#include "chip_registers.h"
#include "fw_board.h"
#include "fw_pins.h"

typedef enum {
    PIN_ANALOG,
    PIN_OUTPUT,
    PIN_TX,
    PIN_RX /* pulled up, so that an open link is idle */
} pin_mode_t;

typedef struct {
    uint32_t core_Hz;
    uint32_t bus_Hz; /* of both peripheral buses */
} clocks_t;

/* chip.c: starts the system clock, and the clocks of the ports, the UARTs and the ADC. */
clocks_t chip_start_clocks(void);
void chip_set_pin(uint32_t pin, pin_mode_t mode);
/* chip.c: powers up the ADC and the internal reference; false if it does not respond. */
bool chip_start_adc(void);

/* basics.c: whether the bits of `mask` came to equal `value` within `tries` reads. */
bool stm32_wait(const volatile uint32_t *reg, uint32_t mask, uint32_t value, uint32_t tries);
/* Whether an oscillator or the PLL started. If not, it is switched off again. */
bool stm32_start_oscillator(uint32_t on, uint32_t ready);
/* Call once the clock runs, before any delay. */
void stm32_time_delays(uint32_t core_Hz);
void stm32_delay_us(uint32_t least_us);
void stm32_write_pin(uint32_t pin, bool high);

void stm32_start_analog(void);
void stm32_start_links(uint32_t bus_Hz);
/* With interrupts off: whether a link has moved a byte since the last call, or needs polling. */
bool stm32_links_active(void);

void stm32_reset_handler(void);
void stm32_systick_handler(void);
void stm32_uart_handler(void);

static inline uint32_t stm32_port(uint32_t pin)
{
    return GPIOA_BASE + FW_PIN_PORT(pin) * (GPIOB_BASE - GPIOA_BASE);
}

/* Sets entry `index` in a register that holds one field of `width` bits for each pin. */
static inline void stm32_set_entry(volatile uint32_t *reg, uint32_t index, uint32_t width,
                                   uint32_t value)
{
    *reg = (*reg & ~FIELD(index * width, width)) | (value << (index * width));
}

static inline void stm32_interrupts_off(void)
{
    __asm__ volatile("cpsid i" ::: "memory");
}

static inline void stm32_interrupts_on(void)
{
    __asm__ volatile("cpsie i" ::: "memory");
}

#endif
