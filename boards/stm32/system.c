/* Time, the watchdog, sleep and the alarm pin. */
#include "stm32.h"

#define TICK_MS 10u
#define OSCILLATOR_TRIES 200000u /* 50 ms or more; a crystal takes about 2 */

#define WATCHDOG_START 0xccccu
#define WATCHDOG_UNLOCK 0x5555u
#define WATCHDOG_FEED 0xaaaau
#define WATCHDOG_DIVIDE_BY_32 3u
#define WATCHDOG_COUNTS 1000u /* 1 s at 32 kHz; no less than 0.5 s at any chip's fastest */

static volatile uint32_t now_ms;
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

void stm32_delay_us(uint32_t least_us)
{
    uint32_t turns = least_us * core_MHz / 3u + 1u; /* a turn takes 3 cycles or more */
    __asm__ volatile("1: subs %0, %0, #1\n\tbne 1b" : "+l"(turns) : : "cc");
}

void stm32_write_pin(uint32_t pin, bool high)
{
    REG(stm32_port(pin), GPIO_BSRR) = (high ? GPIO_BSRR_BS0 : GPIO_BSRR_BR0) << FW_PIN_NUMBER(pin);
}

void stm32_systick_handler(void)
{
    now_ms += TICK_MS;
}

void fw_board_init(void)
{
    REG(IWDG_BASE, IWDG_KR) = WATCHDOG_START;
    REG(IWDG_BASE, IWDG_KR) = WATCHDOG_UNLOCK;
    REG(IWDG_BASE, IWDG_PR) = WATCHDOG_DIVIDE_BY_32;
    REG(IWDG_BASE, IWDG_RLR) = WATCHDOG_COUNTS;

    const clocks_t clocks = chip_start_clocks();
    core_MHz = clocks.core_Hz / 1000000u;
    REG(SYSTICK_BASE, SYSTICK_RVR) = clocks.core_Hz / 1000u * TICK_MS - 1u;
    REG(SYSTICK_BASE, SYSTICK_CVR) = 0;
    REG(SYSTICK_BASE, SYSTICK_CSR) =
        SYSTICK_CSR_ENABLE | SYSTICK_CSR_TICKINT | SYSTICK_CSR_CLKSOURCE;

#ifdef FW_ALARM_PIN
    chip_set_pin(FW_ALARM_PIN, PIN_OUTPUT);
#endif
    stm32_start_analog();
    stm32_start_links(clocks.bus_Hz);
}

uint32_t fw_board_now_ms(void)
{
    return now_ms;
}

void fw_board_alarm(bool on)
{
#ifdef FW_ALARM_PIN
    stm32_write_pin(FW_ALARM_PIN, on);
#else
    (void)on;
#endif
}

void fw_board_idle(bool sleep)
{
    /* Fed only while time passes: without the timer, a node could not keep its own time. */
    static uint32_t fed_ms;
    if (fed_ms != now_ms) {
        fed_ms = now_ms;
        REG(IWDG_BASE, IWDG_KR) = WATCHDOG_FEED;
    }
    /* An interrupt that comes after the test is held, and ends the sleep at once. */
    stm32_interrupts_off();
    if (!stm32_links_active() && sleep) {
        __asm__ volatile("wfi");
    }
    stm32_interrupts_on();
}
