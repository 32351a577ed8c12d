/* Clock, pins and ADC start-up of the STM32F405. */
#include "stm32.h"

#define MHZ 1000000u
#define INTERNAL_HZ (16u * MHZ)
#define SWITCH_TRIES 10000u
#define FROM_PLL 2u
#define BUS_DIVIDE_BY_2 4u
#define UART_FUNCTION 7u

#if FW_CRYSTAL_HZ % MHZ != 0 || FW_CRYSTAL_HZ < 4 * MHZ || FW_CRYSTAL_HZ > 26 * MHZ
#error "crystal_Hz must be a whole number of MHz, from 4 to 26"
#endif

/* 1 MHz into the PLL, times 192, over 4 gives 48 MHz for the core and 24 MHz for both buses. */
static bool run_from_pll(void)
{
    const bool crystal = stm32_start_oscillator(RCC_CR_HSEON, RCC_CR_HSERDY);
    const uint32_t fields = RCC_PLLCFGR_PLLM | RCC_PLLCFGR_PLLN | RCC_PLLCFGR_PLLP |
                            RCC_PLLCFGR_PLLSRC | RCC_PLLCFGR_PLLQ;
    REG(RCC_BASE, RCC_PLLCFGR) =
        (REG(RCC_BASE, RCC_PLLCFGR) & ~fields) | IN(RCC_PLLCFGR_PLLSRC, crystal) |
        IN(RCC_PLLCFGR_PLLM, (crystal ? FW_CRYSTAL_HZ : INTERNAL_HZ) / MHZ) |
        IN(RCC_PLLCFGR_PLLN, 192) | IN(RCC_PLLCFGR_PLLP, 4 / 2 - 1) | IN(RCC_PLLCFGR_PLLQ, 4);
    if (!stm32_start_oscillator(RCC_CR_PLLON, RCC_CR_PLLRDY)) {
        return false;
    }
    /* Two wait states serve 48 MHz down to a supply of 2.1 V. */
    REG(FLASH_BASE, FLASH_ACR) = IN(FLASH_ACR_LATENCY, 2) | FLASH_ACR_ICEN | FLASH_ACR_DCEN;
    if (!stm32_wait(&REG(FLASH_BASE, FLASH_ACR), FLASH_ACR_LATENCY, IN(FLASH_ACR_LATENCY, 2),
                    SWITCH_TRIES)) {
        return false;
    }
    REG(RCC_BASE, RCC_CFGR) =
        IN(RCC_CFGR_PPRE1, BUS_DIVIDE_BY_2) | IN(RCC_CFGR_PPRE2, BUS_DIVIDE_BY_2);
    REG(RCC_BASE, RCC_CFGR) |= IN(RCC_CFGR_SW, FROM_PLL);
    if (!stm32_wait(&REG(RCC_BASE, RCC_CFGR), RCC_CFGR_SWS, IN(RCC_CFGR_SWS, FROM_PLL),
                    SWITCH_TRIES)) {
        REG(RCC_BASE, RCC_CFGR) = 0;
        return false;
    }
    return true;
}

clocks_t chip_start_clocks(void)
{
    const bool fast = run_from_pll();
    REG(RCC_BASE, RCC_AHB1ENR) |= RCC_AHB1ENR_GPIOAEN | RCC_AHB1ENR_GPIOBEN | RCC_AHB1ENR_GPIOCEN;
    REG(RCC_BASE, RCC_APB1ENR) |= RCC_APB1ENR_USART2EN | RCC_APB1ENR_USART3EN;
    REG(RCC_BASE, RCC_APB2ENR) |= RCC_APB2ENR_USART1EN | RCC_APB2ENR_ADC1EN;
    (void)REG(RCC_BASE, RCC_APB2ENR); /* a peripheral needs a moment after its clock starts */
    return fast ? (clocks_t){48u * MHZ, 24u * MHZ} : (clocks_t){INTERNAL_HZ, INTERNAL_HZ};
}

void chip_set_pin(uint32_t pin, pin_mode_t mode)
{
    static const uint8_t moder[] = {[PIN_ANALOG] = 3, [PIN_OUTPUT] = 1, [PIN_TX] = 2, [PIN_RX] = 2};
    const uint32_t port = stm32_port(pin);
    const uint32_t number = FW_PIN_NUMBER(pin);
    if (mode == PIN_TX || mode == PIN_RX) {
        stm32_set_entry(&REG(port, number < 8u ? GPIO_AFRL : GPIO_AFRH), number % 8u, 4,
                        UART_FUNCTION);
    }
    stm32_set_entry(&REG(port, GPIO_PUPDR), number, 2, mode == PIN_RX ? 1u : 0u);
    stm32_set_entry(&REG(port, GPIO_MODER), number, 2, moder[mode]);
}

/* After a reset the ADC runs at half the bus clock: 12 MHz. */
bool chip_start_adc(void)
{
    REG(C_ADC_BASE, C_ADC_CCR) = C_ADC_CCR_TSVREFE;
    REG(ADC1_BASE, ADC_CR2) = ADC_CR2_ADON;
    stm32_delay_us(10);
    return (REG(ADC1_BASE, ADC_CR2) & ADC_CR2_ADON) != 0u;
}
