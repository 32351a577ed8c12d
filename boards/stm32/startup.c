/* The vector table, and what happens before main. */
#include "stm32.h"

/* From link.ld. */
extern uint32_t link_stack_top[], link_data_load[], link_data_start[], link_data_end[];
extern uint32_t link_bss_start[], link_bss_end[];

int main(void);

/* A fault starts the node afresh; the status then says RESTARTED. */
static void restart(void)
{
    REG(SCB_BASE, SCB_AIRCR) = IN(SCB_AIRCR_VECTKEY, 0x05fau) | SCB_AIRCR_SYSRESETREQ;
    for (;;) { /* until the reset, or the watchdog's */
    }
}

static uint32_t words(const uint32_t *start, const uint32_t *end)
{
    return (uint32_t)(((uintptr_t)end - (uintptr_t)start) / sizeof *start);
}

void stm32_reset_handler(void)
{
#ifdef __ARM_FP
    REG(SCB_BASE, SCB_CPACR) |= SCB_CPACR_CP10 | SCB_CPACR_CP11;
    __asm__ volatile("dsb\n\tisb" ::: "memory");
#endif
    for (uint32_t i = 0; i < words(link_data_start, link_data_end); i++) {
        link_data_start[i] = link_data_load[i];
    }
    for (uint32_t i = 0; i < words(link_bss_start, link_bss_end); i++) {
        link_bss_start[i] = 0;
    }
    (void)main();
    restart();
}

typedef union {
    uint32_t *stack;       /* cppcheck-suppress unusedStructMember ; the core reads it */
    void (*handler)(void); /* cppcheck-suppress unusedStructMember */
} vector_t;

#define IRQ(number) (16u + (number))

/* An entry that is left zero faults when taken, which also restarts. */
__attribute__((section(".vectors"), used)) static const vector_t vectors[] = {
    [0] = {.stack = link_stack_top},
    [1] = {.handler = stm32_reset_handler},
    [2] = {.handler = restart}, /* NMI */
    [3] = {.handler = restart}, /* hard fault */
    [15] = {.handler = stm32_systick_handler},
    [IRQ(USART1_IRQ)] = {.handler = stm32_uart_handler},
    [IRQ(USART2_IRQ)] = {.handler = stm32_uart_handler},
    [IRQ(USART3_IRQ)] = {.handler = stm32_uart_handler},
};
