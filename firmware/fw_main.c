#include "fw_board.h"
#include "fw_node.h"

/* Endless traffic must not starve the watchdog. Each poll is bounded, so only a hang does. */
#define POLLS_BETWEEN_IDLES 64

int main(void)
{
    static fw_node_t node;
    fw_board_init();
    fw_node_init(&node);
    for (;;) {
        bool busy = true;
        const uint32_t start_ms = fw_board_now_ms();
        for (int i = 0; busy && i < POLLS_BETWEEN_IDLES && fw_board_now_ms() == start_ms; i++) {
            busy = fw_node_poll(&node);
        }
        fw_board_idle(!busy);
    }
}
