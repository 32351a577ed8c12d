/* The registers that STM32F1 and STM32F4 share, and the Cortex-M core's.
 *
 * The names follow the vendor's SVD, against which a test checks every line of this form:
 *   PERIPHERAL_BASE   PERIPHERAL_REGISTER (an offset)   PERIPHERAL_REGISTER_FIELD (a mask)
 */
#ifndef STM32_REGISTERS_H
#define STM32_REGISTERS_H

#include <stdint.h>

#define REG(base, offset) (*(volatile uint32_t *)((base) + (offset)))
#define FIELD(first, width) (((1u << (width)) - 1u) << (first))
/* A value moved to its field's place. */
#define IN(field, value) ((uint32_t)(value) * ((field) & (0u - (field))))

#define USART1_IRQ 37u
#define USART2_IRQ 38u
#define USART3_IRQ 39u
#define USART2_BASE 0x40004400u
#define USART3_BASE 0x40004800u
#define USART_SR 0x00u
#define USART_SR_ORE FIELD(3, 1)
#define USART_SR_RXNE FIELD(5, 1)
#define USART_SR_TXE FIELD(7, 1)
#define USART_DR 0x04u
#define USART_BRR 0x08u
#define USART_CR1 0x0cu
#define USART_CR1_RE FIELD(2, 1)
#define USART_CR1_TE FIELD(3, 1)
#define USART_CR1_RXNEIE FIELD(5, 1)
#define USART_CR1_TXEIE FIELD(7, 1)
#define USART_CR1_UE FIELD(13, 1)

#define IWDG_BASE 0x40003000u
#define IWDG_KR 0x00u
#define IWDG_PR 0x04u
#define IWDG_RLR 0x08u

#define ADC_SR 0x00u
#define ADC_SR_EOC FIELD(1, 1)
#define ADC_CR2 0x08u
#define ADC_CR2_ADON FIELD(0, 1)
#define ADC_SMPR1 0x0cu
#define ADC_SMPR2 0x10u
#define ADC_SQR3 0x34u
#define ADC_DR 0x4cu

#define RCC_CR 0x00u
#define RCC_CR_HSEON FIELD(16, 1)
#define RCC_CR_HSERDY FIELD(17, 1)
#define RCC_CR_PLLON FIELD(24, 1)
#define RCC_CR_PLLRDY FIELD(25, 1)

#define SYSTICK_BASE 0xe000e010u
#define SYSTICK_CSR 0x00u
#define SYSTICK_CSR_ENABLE FIELD(0, 1)
#define SYSTICK_CSR_TICKINT FIELD(1, 1)
#define SYSTICK_CSR_CLKSOURCE FIELD(2, 1)
#define SYSTICK_RVR 0x04u
#define SYSTICK_CVR 0x08u

#define NVIC_BASE 0xe000e000u
#define NVIC_ISER1 0x104u
#define NVIC_ICER1 0x184u

#define SCB_BASE 0xe000e000u
#define SCB_AIRCR 0xd0cu
#define SCB_AIRCR_SYSRESETREQ FIELD(2, 1)
#define SCB_AIRCR_VECTKEY FIELD(16, 16)
#define SCB_CPACR 0xd88u
#define SCB_CPACR_CP10 FIELD(20, 2)
#define SCB_CPACR_CP11 FIELD(22, 2)

#endif
