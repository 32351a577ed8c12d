/* A board for the real node code, on which a whole chain runs in one process on simulated time.
 * Every byte takes its time on the wire, nodes take time to work, and frames can be spoiled.
 *
 * simulator.py links one copy of this file with each kind's node. Any copy can run the chain.
 */
#include "fw_board.h"
#include "fw_node.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define API __attribute__((visibility("default")))
#define WIRE_BYTES 16384u
#define MOST_HELD 512
#define LONGEST_DELAY_STEPS 2.5

enum {
    DROP = 1,
    DELAY = 2,
    REPEAT = 4,
    CORRUPT = 8
};

/* One direction of a link. Bytes from `taken` to `landed` have arrived; up to `sent`, they will. */
typedef struct {
    uint8_t byte[WIRE_BYTES];
    double arrival_s[WIRE_BYTES];
    uint32_t taken, landed, sent;
    double free_s;
    bool cut;
} wire_t;

typedef struct chain chain_t;

typedef struct mcu {
    void (*run)(chain_t *, struct mcu *); /* in the copy that holds this MCU's kind */
    void *node;
    double wake_s, busy_s, boot_s, clock_rate;
    uint32_t ticks; /* steps that it took on the host's tick */
    bool running, stepping, alarm;
    int32_t ratio[1025]; /* the voltage, then the sensors; negative if the ADC fails */
} mcu_t;

typedef struct {
    double due_s;
    uint32_t wire, count;
    uint8_t bytes[1024];
} held_t;

/* Link i lies above MCU i. Wire 2i runs down it, and wire 2i + 1 up. */
struct chain {
    uint32_t cells, faults, held_count, overruns;
    double now_s, byte_s, relay_s, compute_s, fault_rate;
    uint64_t which, how; /* apart, so that one seed spoils the same frames whatever the fault */
    wire_t *wires;
    mcu_t *mcus;
    held_t held[MOST_HELD];
};

static chain_t *chain; /* and the MCU that is running */
static mcu_t *mcu;

static double uniform(uint64_t *state)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (double)(*state >> 11) / 9007199254740992.0;
}

static void land(const chain_t *c, wire_t *wire)
{
    while (wire->landed != wire->sent && wire->arrival_s[wire->landed % WIRE_BYTES] <= c->now_s) {
        wire->landed++;
    }
}

static void put(chain_t *c, uint32_t index, const uint8_t *bytes, uint32_t count, double start_s)
{
    wire_t *wire = &c->wires[index];
    if (index == 2u * c->cells) { /* beyond the last cell */
        land(c, wire);
        wire->taken = wire->landed;
    }
    if (wire->sent - wire->taken + count > WIRE_BYTES) {
        c->overruns++;
        return;
    }
    wire->free_s = fmax(wire->free_s, start_s);
    const uint32_t receiver = index % 2u == 0u ? index / 2u : index / 2u - 1u;
    if (receiver < c->cells) {
        c->mcus[receiver].wake_s = fmin(c->mcus[receiver].wake_s, wire->free_s + c->byte_s);
    }
    for (uint32_t i = 0; i < count; i++) {
        wire->free_s += c->byte_s;
        wire->byte[wire->sent % WIRE_BYTES] = wire->cut ? 0u : bytes[i];
        wire->arrival_s[wire->sent++ % WIRE_BYTES] = wire->free_s;
    }
}

/* A frame that is lost still takes its time, as zeros, which a parser passes over. */
static void send_frame(chain_t *c, uint32_t wire, const uint8_t *bytes, uint32_t count, double at_s)
{
    held_t copy = {.due_s = at_s, .wire = wire, .count = count};
    if (count < 2u || count > sizeof copy.bytes || c->faults == 0u ||
        uniform(&c->which) >= c->fault_rate) {
        put(c, wire, bytes, count, at_s);
        return;
    }
    uint32_t fault = 0;
    while ((fault & c->faults) == 0u) {
        fault = 1u << (int)(4 * uniform(&c->how));
    }
    memcpy(copy.bytes, bytes, count);
    if ((fault == DELAY || fault == REPEAT) && c->held_count < MOST_HELD) {
        copy.due_s += uniform(&c->how) * LONGEST_DELAY_STEPS * FW_STEP_MS / 1000;
        c->held[c->held_count++] = copy;
    }
    if (fault == DROP || fault == DELAY) {
        memset(copy.bytes, 0, count);
    }
    for (int flips = fault == CORRUPT ? 1 + (int)(3 * uniform(&c->how)) : 0; flips > 0; flips--) {
        copy.bytes[(uint32_t)((count - 1u) * uniform(&c->how))] ^=
            (uint8_t)(1 + 255 * uniform(&c->how));
    }
    put(c, wire, copy.bytes, count, at_s);
}

static uint32_t wire_out(int link)
{
    return 2u * (uint32_t)(mcu - chain->mcus) + (link == FW_UP ? 1u : 2u);
}

static wire_t *wire_in(int link)
{
    wire_t *wire = &chain->wires[wire_out(link) ^ 1u];
    land(chain, wire);
    return wire;
}

uint32_t fw_board_now_ms(void)
{
    return (uint32_t)(uint64_t)((chain->now_s - mcu->boot_s) * mcu->clock_rate * 100) * 10u;
}

bool fw_board_receive(int link, uint8_t *byte)
{
    wire_t *wire = wire_in(link);
    if (wire->taken == wire->landed) {
        return false;
    }
    chain->overruns += wire->landed - wire->taken > FW_BACKLOG_BYTES;
    *byte = wire->byte[wire->taken++ % WIRE_BYTES];
    return true;
}

void fw_board_send(int link, const uint8_t *bytes, uint16_t count)
{
    mcu->busy_s += mcu->stepping ? 0 : chain->relay_s;
    send_frame(chain, wire_out(link), bytes, count, mcu->busy_s);
}

uint32_t fw_board_unsent(int link)
{
    wire_t *wire = &chain->wires[wire_out(link)];
    land(chain, wire);
    const uint32_t count = wire->sent - wire->landed; /* repeats can make this too many */
    return count < FW_QUEUE_BYTES ? count : FW_QUEUE_BYTES;
}

bool fw_board_measure(uint16_t input, uint16_t *ratio)
{
    const int32_t level = mcu->ratio[input == FW_INPUT_VOLTAGE ? 0 : input + 1];
    *ratio = (uint16_t)level;
    return level >= 0;
}

/* The node calls this once in each step, between its filter and its reports. */
void fw_board_alarm(bool on)
{
    mcu->alarm = on;
    mcu->stepping = true;
    mcu->ticks += ((const fw_node_t *)mcu->node)->hostless_steps == 0u;
    mcu->busy_s += chain->compute_s;
}

static void run_node(chain_t *c, mcu_t *m)
{
    chain = c;
    mcu = m;
    fw_node_t *node = m->node;
    m->busy_s = c->now_s;
    m->stepping = false;
    if (!m->running) {
        m->running = true;
        wire_in(FW_UP)->taken = wire_in(FW_UP)->landed;
        wire_in(FW_DOWN)->taken = wire_in(FW_DOWN)->landed;
        fw_node_init(node);
    }
    const bool busy = fw_node_poll(node);
    const double soon_s = c->now_s + (busy ? 0 : c->byte_s);
    const int32_t left_ms = fw_signed(node->deadline_ms - fw_board_now_ms());
    m->wake_s =
        node->asked != 0u ? soon_s : c->now_s + fmax(left_ms - 10, 1) / m->clock_rate / 1000;
    for (int link = 0; link < 2; link++) {
        const wire_t *wire = wire_in(link);
        if (wire->taken != wire->sent) {
            const double next_s = wire->arrival_s[wire->taken % WIRE_BYTES];
            m->wake_s = fmin(m->wake_s, wire->taken == wire->landed ? next_s : soon_s);
        }
    }
}

API chain_t *chain_new(uint32_t cells, double baud, double relay_s, double compute_s, uint64_t seed)
{
    chain_t *c = malloc(sizeof *c);
    *c = (chain_t){.cells = cells, .byte_s = 10 / baud, .relay_s = relay_s, .compute_s = compute_s};
    c->which = seed;
    c->how = ~seed;
    c->wires = calloc(2u * cells + 2u, sizeof *c->wires);
    c->mcus = calloc(cells, sizeof *c->mcus);
    return c;
}

API void chain_free(chain_t *c)
{
    for (uint32_t i = 0; i < c->cells; i++) {
        free(c->mcus[i].node);
    }
    free(c->mcus);
    free(c->wires);
    free(c);
}

/* Puts this copy's image on an MCU, which is off for a while and then boots with dirty memory. */
API void chain_boot(chain_t *c, uint32_t cell, double off_s, double clock_rate)
{
    mcu_t *m = &c->mcus[cell];
    m->run = run_node;
    m->node = memset(realloc(m->node, sizeof(fw_node_t)), 0xa5, sizeof(fw_node_t));
    m->wake_s = m->busy_s = m->boot_s = c->now_s + off_s;
    m->clock_rate = clock_rate;
    m->running = m->alarm = false;
}

API int32_t *chain_ratios(chain_t *c, uint32_t cell)
{
    return c->mcus[cell].ratio;
}

API bool chain_alarm(const chain_t *c, uint32_t cell)
{
    return c->mcus[cell].alarm;
}

API uint32_t chain_ticks(const chain_t *c, uint32_t cell)
{
    return c->mcus[cell].ticks;
}

API void chain_spoil(chain_t *c, uint32_t faults, double rate)
{
    c->faults = faults;
    c->fault_rate = rate;
}

API void chain_cut(chain_t *c, uint32_t link, bool down, bool up)
{
    c->wires[2u * link].cut = down;
    c->wires[2u * link + 1u].cut = up;
}

API uint32_t chain_overruns(const chain_t *c)
{
    return c->overruns;
}

API double chain_now_s(const chain_t *c)
{
    return c->now_s;
}

API void chain_write(chain_t *c, const uint8_t *frame, uint32_t count)
{
    send_frame(c, 0, frame, count, c->now_s);
}

/* Runs until a frame has reached the host or the time is up. Returns the bytes that came. */
API uint32_t chain_read(chain_t *c, double until_s, uint8_t *bytes, uint32_t room)
{
    wire_t *home = &c->wires[1];
    uint32_t count = 0;
    while (count < room && (count == 0u || bytes[count - 1u] != 0u)) {
        const double home_s =
            home->taken == home->sent ? INFINITY : home->arrival_s[home->taken % WIRE_BYTES];
        double next_s = fmin(until_s, home_s);
        mcu_t *waking = NULL;
        held_t *due = NULL;
        for (mcu_t *m = c->mcus; m < c->mcus + c->cells; m++) {
            if (m->wake_s < next_s && m->busy_s < next_s) {
                next_s = fmax(m->wake_s, m->busy_s);
                waking = m;
            }
        }
        for (held_t *held = c->held; held < c->held + c->held_count; held++) {
            if (held->due_s < next_s) {
                next_s = held->due_s;
                due = held;
            }
        }
        c->now_s = fmax(c->now_s, next_s);
        if (due) {
            put(c, due->wire, due->bytes, due->count, c->now_s);
            *due = c->held[--c->held_count];
        } else if (waking) {
            waking->run(c, waking);
        } else if (home_s <= until_s) {
            land(c, home);
            bytes[count++] = home->byte[home->taken++ % WIRE_BYTES];
        } else {
            break;
        }
    }
    return count;
}
