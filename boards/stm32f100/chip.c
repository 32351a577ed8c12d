/* Clock, pins and ADC start-up of the STM32F100. */
#include "stm32.h"

#define MHZ 1000000u
#define INTERNAL_HZ (8u * MHZ)
#define PLL_INPUT_HZ (4u * MHZ) /* the crystal divided, or half the internal oscillator */
#define TRIES 10000u
#define FROM_PLL 2u
#define TRIGGER_BY_SWSTART 7u

#if FW_CRYSTAL_HZ % PLL_INPUT_HZ != 0 || FW_CRYSTAL_HZ > 24 * MHZ
#error "crystal_Hz must be a multiple of 4 MHz, up to 24 MHz"
#endif

/* 4 MHz times 6 gives 24 MHz for the core and both buses. The flash needs no wait state. */
static bool run_from_pll(void)
{
    const bool crystal = stm32_start_oscillator(RCC_CR_HSEON, RCC_CR_HSERDY);
    /* CFGR goes first: its bit 17 is also the lowest bit of PREDIV1. */
    REG(RCC_BASE, RCC_CFGR) = IN(RCC_CFGR_PLLSRC, crystal) | IN(RCC_CFGR_PLLMUL, 6 - 2);
    REG(RCC_BASE, RCC_CFGR2) = IN(RCC_CFGR2_PREDIV1, FW_CRYSTAL_HZ / PLL_INPUT_HZ - 1u);
    if (!stm32_start_oscillator(RCC_CR_PLLON, RCC_CR_PLLRDY)) {
        return false;
    }
    REG(RCC_BASE, RCC_CFGR) |= IN(RCC_CFGR_SW, FROM_PLL);
    if (!stm32_wait(&REG(RCC_BASE, RCC_CFGR), RCC_CFGR_SWS, IN(RCC_CFGR_SWS, FROM_PLL), TRIES)) {
        REG(RCC_BASE, RCC_CFGR) &= ~RCC_CFGR_SW;
        return false;
    }
    return true;
}

clocks_t chip_start_clocks(void)
{
    const uint32_t Hz = run_from_pll() ? 24u * MHZ : INTERNAL_HZ;
    REG(RCC_BASE, RCC_APB1ENR) |= RCC_APB1ENR_USART2EN | RCC_APB1ENR_USART3EN;
    REG(RCC_BASE, RCC_APB2ENR) |= RCC_APB2ENR_IOPAEN | RCC_APB2ENR_IOPBEN | RCC_APB2ENR_IOPCEN |
                                  RCC_APB2ENR_USART1EN | RCC_APB2ENR_ADC1EN;
    (void)REG(RCC_BASE, RCC_APB2ENR); /* a peripheral needs a moment after its clock starts */
    return (clocks_t){Hz, Hz};
}

void chip_set_pin(uint32_t pin, pin_mode_t mode)
{
    /* CNF and MODE: analogue; push-pull at 2 MHz; alternate push-pull at 10 MHz; pulled input. */
    static const uint8_t config[] = {
        [PIN_ANALOG] = 0x0, [PIN_OUTPUT] = 0x2, [PIN_TX] = 0x9, [PIN_RX] = 0x8};
    const uint32_t number = FW_PIN_NUMBER(pin);
    stm32_write_pin(pin, mode == PIN_RX); /* in an input, a high output bit pulls up */
    stm32_set_entry(&REG(stm32_port(pin), number < 8u ? GPIO_CRL : GPIO_CRH), number % 8u, 4,
                    config[mode]);
}

static bool run_until_cleared(uint32_t bit)
{
    REG(ADC1_BASE, ADC_CR2) |= bit;
    return stm32_wait(&REG(ADC1_BASE, ADC_CR2), bit, 0, TRIES);
}

/* After a reset the ADC runs at half the bus clock: 12 MHz, its limit. */
bool chip_start_adc(void)
{
    REG(ADC1_BASE, ADC_CR2) =
        ADC_CR2_ADON | ADC_CR2_TSVREFE | ADC_CR2_EXTTRIG | IN(ADC_CR2_EXTSEL, TRIGGER_BY_SWSTART);
    stm32_delay_us(10);
    return run_until_cleared(ADC_CR2_RSTCAL) && run_until_cleared(ADC_CR2_CAL);
}
