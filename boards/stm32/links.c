/* The two UARTs, 8N1, each with a ring of bytes in either direction. */
#include "stm32.h"

#define RECEIVE_BYTES (FW_BACKLOG_BYTES + 1u)
#define SEND_BYTES (FW_QUEUE_BYTES + 1u)
#define RUNNING (USART_CR1_UE | USART_CR1_TE | USART_CR1_RE | USART_CR1_RXNEIE)

#define JOIN(a, number, b) a##number##b
#define UART(number, what) JOIN(USART, number, what)
#define IRQ_BIT(number) (1u << (UART(number, _IRQ) - 32u))

static const uint32_t base[2] = {UART(FW_UP_UART, _BASE), UART(FW_DOWN_UART, _BASE)};
static const uint32_t irq_bit[2] = {IRQ_BIT(FW_UP_UART), IRQ_BIT(FW_DOWN_UART)};

/* In each ring one side moves only the head and the other only the tail. */
typedef struct {
    uint32_t receive_head, receive_tail, send_head, send_tail;
    bool stalled; /* the receive ring is full, and the interrupt is masked */
    uint8_t received[RECEIVE_BYTES];
    uint8_t unsent[SEND_BYTES];
} rings_t;

static volatile rings_t rings[2];
static volatile bool active;

static uint32_t after(uint32_t index, uint32_t size)
{
    return index + 1u == size ? 0u : index + 1u;
}

/* Moves what bytes it can. Runs in the interrupt, or with interrupts off. */
static void service(int link)
{
    volatile rings_t *ring = &rings[link];
    if (REG(base[link], USART_SR) & (USART_SR_RXNE | USART_SR_ORE)) {
        const uint32_t next = after(ring->receive_head, RECEIVE_BYTES);
        if (next == ring->receive_tail) {
            /* The byte stays where it is. An emulator then holds back the rest; a wire does not,
             * and the frame fails its CRC. */
            REG(NVIC_BASE, NVIC_ICER1) = irq_bit[link];
            ring->stalled = true;
        } else {
            ring->received[ring->receive_head] = (uint8_t)REG(base[link], USART_DR);
            ring->receive_head = next;
        }
        active = true;
    }
    if (ring->send_tail != ring->send_head) {
        while (ring->send_tail != ring->send_head && (REG(base[link], USART_SR) & USART_SR_TXE)) {
            REG(base[link], USART_DR) = ring->unsent[ring->send_tail];
            ring->send_tail = after(ring->send_tail, SEND_BYTES);
            active = true;
        }
        REG(base[link], USART_CR1) =
            ring->send_tail == ring->send_head ? RUNNING : RUNNING | USART_CR1_TXEIE;
    }
}

void stm32_uart_handler(void)
{
    service(FW_UP);
    service(FW_DOWN);
}

void stm32_start_links(uint32_t bus_Hz)
{
    chip_set_pin(FW_UP_RX_PIN, PIN_RX);
    chip_set_pin(FW_DOWN_RX_PIN, PIN_RX);
    for (int link = 0; link < 2; link++) {
        REG(base[link], USART_BRR) = (bus_Hz + FW_BAUD / 2u) / FW_BAUD;
        REG(base[link], USART_CR1) = RUNNING;
        REG(NVIC_BASE, NVIC_ISER1) = irq_bit[link];
    }
    chip_set_pin(FW_UP_TX_PIN, PIN_TX);
    chip_set_pin(FW_DOWN_TX_PIN, PIN_TX);
}

bool stm32_links_active(void)
{
    if (rings[FW_UP].stalled || rings[FW_DOWN].stalled) {
        stm32_uart_handler(); /* a masked link must still send */
        return true;
    }
    const bool was_active = active;
    active = false;
    return was_active;
}

bool fw_board_receive(int link, uint8_t *byte)
{
    volatile rings_t *ring = &rings[link];
    if (ring->receive_tail == ring->receive_head) {
        return false;
    }
    *byte = ring->received[ring->receive_tail];
    ring->receive_tail = after(ring->receive_tail, RECEIVE_BYTES);
    if (ring->stalled) {
        ring->stalled = false;
        REG(NVIC_BASE, NVIC_ISER1) = irq_bit[link];
    }
    return true;
}

void fw_board_send(int link, const uint8_t *bytes, uint16_t count)
{
    volatile rings_t *ring = &rings[link];
    uint32_t head = ring->send_head;
    for (uint32_t i = 0; i < count; i++) {
        ring->unsent[head] = bytes[i];
        head = after(head, SEND_BYTES);
    }
    stm32_interrupts_off();
    ring->send_head = head;
    service(link);
    stm32_interrupts_on();
}

uint32_t fw_board_unsent(int link)
{
    const uint32_t head = rings[link].send_head;
    const uint32_t tail = rings[link].send_tail;
    return head >= tail ? head - tail : head + SEND_BYTES - tail;
}
