/* Time, the watchdog, sleep and the alarm pin. */
#include "stm32.h"

#define TICK_MS 10u

#define WATCHDOG_START 0xccccu
#define WATCHDOG_UNLOCK 0x5555u
#define WATCHDOG_FEED 0xaaaau
#define WATCHDOG_DIVIDE_BY_32 3u
#define WATCHDOG_COUNTS 1000u /* 1 s at 32 kHz; no less than 0.5 s at any chip's fastest */

static volatile uint32_t now_ms;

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
    stm32_time_delays(clocks.core_Hz);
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
        /* Under a debugger an F405 may fetch the next three instructions wrongly as it wakes
         * (ST DocID022183, 2.1.3). ST's remedy is that they do nothing. */
        __asm__ volatile("wfi\n\tnop\n\tnop\n\tnop");
    }
    stm32_interrupts_on();
}
