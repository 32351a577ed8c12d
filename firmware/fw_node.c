#include "fw_node.h"

#include "fw_board.h"
#include "fw_neighbours.h"
#include "fw_report.h"

/* How long after one tick the node gives up on the next. */
#define PATIENCE_MS (FW_STEP_MS + FW_STEP_MS / 4u + 20u)
#define LOCK_STEP_PATIENCE_MS (PATIENCE_MS + 3600000u)
/* A tick at most this far behind the last one is a repeat or was overtaken. */
#define STALE_STEPS 16u
/* After this many steps without the host, the node returns to its own sensors. */
#define INJECTION_LAPSES_STEPS 10u
/* The error from a step with unknown heat is taken to last this many steps. */
#define RECOVERY_PER_STEP 4u

void fw_node_init(fw_node_t *node)
{
    uint8_t *bytes = (uint8_t *)node; /* cleared in place: a literal of this size may use stack */
    for (uint32_t i = 0; i < sizeof *node; i++) {
        bytes[i] = 0;
    }
#if FW_INJECTION
    fw_sample_clear(&node->injection);
#endif
    fw_cell_start(&node->cell, false);
    fw_cell_count_from(&node->cell, 1, false, 0);
    node->summary_bytes = FW_SUMMARY_BYTES;
    node->deadline_ms = fw_board_now_ms() + PATIENCE_MS;

    const uint8_t delimiter = 0; /* ends any frame that a reset cut short */
    fw_board_send(FW_UP, &delimiter, 1);
    fw_board_send(FW_DOWN, &delimiter, 1);
}

/* Keeps what an inject frame holds for this node, or passes it on. */
static void on_inject(fw_node_t *node, uint32_t size)
{
    uint8_t *frame = node->links.in[FW_UP];
    uint8_t *payload = frame + FW_AT_PAYLOAD;
    const uint16_t hops = fw_get16(payload + FW_INJECT_HOPS);
    if (hops > 0u) {
        fw_put16(payload + FW_INJECT_HOPS, (uint16_t)(hops - 1u));
        fw_link_send(&node->links, FW_DOWN, frame, size);
        return;
    }
#if FW_INJECTION
    if (node->injection_step != fw_get32(frame + FW_AT_STEP)) {
        node->injection_step = fw_get32(frame + FW_AT_STEP);
        fw_sample_clear(&node->injection);
    }
    uint32_t index = fw_get16(payload + FW_INJECT_FIRST);
    for (uint32_t at = FW_INJECT_VALUES; at + 4u <= size && index < FW_SAMPLE_VALUES; at += 4u) {
        node->injection.value[index] = fw_signed(fw_get32(payload + at));
        if (index >= FW_SAMPLE_READINGS) { /* the highest number stands for a shorted sensor */
            node->injection.withheld[index - FW_SAMPLE_READINGS] =
                node->injection.value[index] == INT32_MAX;
        }
        index++;
    }
#endif
}

static void take_sample(fw_node_t *node)
{
    fw_sample_clear(&node->sample);
#if FW_INJECTION
    if (node->injected) {
        if (node->injection_step == node->step) {
            node->sample = node->injection;
            fw_sample_clear(&node->injection);
        }
        node->sample.status = FW_STATUS_INJECTED;
        return;
    }
#endif
    fw_sensors_read(node->sensors, &node->sample);
}

/* Real and injected readings tell of different cells, so neither may go on from the other. */
static void choose_readings(fw_node_t *node, bool injected)
{
    if (node->injected != injected) {
        node->injected = injected;
        fw_cell_start(&node->cell, false);
        fw_cell_count_from(&node->cell, node->number, false, node->cell.charge);
    }
}

/* One step. `tick` is the payload of the host's tick, or null on the chain's own time. */
static void take_step(fw_node_t *node, const uint8_t *tick, uint32_t status)
{
    for (uint32_t i = 0; i < FW_SINKS; i++) {
        node->cell.input.sink_C[i] =
            tick ? fw_from_scaled(fw_signed(fw_get32(tick + FW_TICK_SINKS + 4u * i))) : FW_UNKNOWN;
    }
    const int32_t current = tick ? fw_signed(fw_get32(tick + FW_TICK_CURRENT)) : FW_SCALED_UNKNOWN;
    take_sample(node);
    status |= fw_neighbours_age(node);
    status |= fw_cell_step(&node->cell, current, &node->sample);
    fw_board_alarm(node->cell.alarm != 0u);

    /* Faces first: a host that has all summaries then knows that all faces have arrived. */
    fw_neighbours_send(node);
    status |= fw_image_fits(node) ? 0u : FW_STATUS_WRONG_IMAGE;
    status |= node->links.trouble ? FW_STATUS_LINK_ERROR : 0u;
    if (node->number != 0u) {
        fw_report_summary(node, status);
    }
    node->links.trouble = false;
    node->asked = 0;
    node->next_value = 0;
}

static void step_without_host(fw_node_t *node)
{
    if (node->hostless_steps < INJECTION_LAPSES_STEPS) {
        node->hostless_steps++;
    } else {
        choose_readings(node, false);
    }
    if (node->recovery_steps < FW_SETTLE_STEPS) {
        node->recovery_steps += RECOVERY_PER_STEP;
    }
    take_step(node, 0, FW_STATUS_OWN_TIME);
}

static uint16_t next_number(uint16_t number)
{
    return number == 0u ? 0u : (uint16_t)(number + 1u);
}

/* No tick came in time, so this node leads the ones beyond it. */
static void on_deadline(fw_node_t *node)
{
    uint8_t *tick = fw_link_begin(&node->links, FW_TICK, ++node->step);
    for (uint32_t i = 0; i < FW_TICK_SINKS; i++) {
        tick[i] = 0;
    }
    fw_put16(tick + FW_TICK_CELL, next_number(node->number));
    tick[FW_TICK_FLAGS] = FW_FLAG_OWN_TIME;
    fw_link_send(&node->links, FW_DOWN, node->links.out, FW_TICK_SINKS);
    node->deadline_ms += FW_STEP_MS;
    step_without_host(node);
}

/* Takes up a run of the host's that is new to this node, or a new place in the chain. */
static void join(fw_node_t *node, const uint8_t *tick)
{
    const uint8_t flags = tick[FW_TICK_FLAGS];
    const uint32_t charge = fw_get32(tick + FW_TICK_CHARGE);
    const bool from_initial_soc = (flags & FW_FLAG_FROM_INITIAL_SOC) != 0u;
    node->number = fw_get16(tick + FW_TICK_CELL);
    node->run = fw_get16(tick + FW_TICK_RUN);
    node->relayed_cell = 0;
    if (flags & FW_FLAG_RESTART) {
        fw_cell_start(&node->cell, true);
        node->cell.alarm = 0;
        node->recovery_steps = 0;
        node->links.trouble = false;
    }
    /* The old count is not kept: what flowed between two runs was counted by nobody. */
    fw_cell_count_from(&node->cell, node->number, from_initial_soc, charge);
}

static void on_host_tick(fw_node_t *node, const uint8_t *tick, uint32_t size, uint32_t step)
{
    const uint8_t flags = tick[FW_TICK_FLAGS];
    const bool joins =
        node->run != fw_get16(tick + FW_TICK_RUN) || node->number != fw_get16(tick + FW_TICK_CELL);
    const bool late = !joins && step == node->step; /* taken already, on the node's own time */
    choose_readings(node, FW_INJECTION && (flags & FW_FLAG_INJECT) != 0u);
    if (joins) {
        join(node, tick);
    }
    if (node->injected && (flags & FW_FLAG_LOCK_STEP) != 0u) {
        node->deadline_ms += LOCK_STEP_PATIENCE_MS - PATIENCE_MS;
    }
    node->hostless_steps = 0;
    node->step = step;
    if (late) {
        return;
    }
    const bool extended = size == FW_TICK_EXTENDED_BYTES;
    if (size != FW_TICK_BYTES && !extended) { /* the host has another pack */
        take_step(node, 0, FW_STATUS_WRONG_IMAGE);
        return;
    }
    fw_cell_catch_up(&node->cell, fw_get32(tick + FW_TICK_CHARGE));
    if (extended) {
        if ((tick[FW_TICK_OPTIONS] & FW_OPTION_PARKED) != 0u) {
            fw_cell_park(&node->cell);
        }
        fw_cell_set_soc(&node->cell, fw_signed(fw_get32(tick + FW_TICK_SOC)));
    }
    take_step(node, tick, node->recovery_steps > 0u ? FW_STATUS_RECOVERING : 0u);
    if (node->recovery_steps > 0u) {
        node->recovery_steps--;
    }
    const uint16_t asked = fw_get16(tick + FW_TICK_ASKED);
    if (asked == node->number || asked == FW_ASK_ALL) {
        node->asked = flags & FW_BLOCKS;
    }
}

static void on_tick(fw_node_t *node, uint32_t size)
{
    uint8_t *frame = node->links.in[FW_UP];
    uint8_t *tick = frame + FW_AT_PAYLOAD;
    const uint32_t step = fw_get32(frame + FW_AT_STEP);
    const uint16_t number = fw_get16(tick + FW_TICK_CELL);
    const bool own_time = (tick[FW_TICK_FLAGS] & FW_FLAG_OWN_TIME) != 0u;
    const bool same_run = own_time || node->run == fw_get16(tick + FW_TICK_RUN);
    const bool behind_host = node->heard[0] && node->heard_step[0] - step < STALE_STEPS;
    const bool behind_own = node->heard[1] && node->heard_step[1] - step < STALE_STEPS;
    if (same_run && (behind_host || (own_time && behind_own))) {
        const bool copy = node->heard[own_time] && node->heard_step[own_time] == step;
        node->links.trouble = node->links.trouble || !copy;
        return;
    }
    node->heard[own_time] = true;
    node->heard[1] = own_time;
    node->heard_step[own_time] = step;
    node->deadline_ms = fw_board_now_ms() + PATIENCE_MS;
    if (!own_time) {
        const bool extended = size == FW_TICK_EXTENDED_BYTES;
        const uint8_t options = extended ? tick[FW_TICK_OPTIONS] : 0u;
        node->summary_bytes = extended ? FW_SUMMARY_EXTENDED_BYTES : FW_SUMMARY_BYTES;
        if ((options & FW_OPTION_BOTH_LIMITS) != 0u) {
            node->summary_bytes = FW_SUMMARY_BOTH_LIMITS_BYTES;
        }
        node->links.lossless = (tick[FW_TICK_FLAGS] & FW_FLAG_LOCK_STEP) != 0u;
        node->links.summary_twice = (options & FW_OPTION_SUMMARY_TWICE) != 0u;
    }

    /* Passed on before the step, so that the cells compute side by side. */
    fw_put16(tick + FW_TICK_CELL, next_number(number));
    fw_link_send(&node->links, FW_DOWN, frame, size);
    fw_put16(tick + FW_TICK_CELL, number);

    if (!own_time) {
        on_host_tick(node, tick, size, step);
        return;
    }
    if (node->number == 0u) {
        node->number = number;
    }
    if (step != node->step) {
        node->step = step;
        step_without_host(node);
    }
}

/* Passes a summary on, unless it is the copy of the one before. */
static void on_summary(fw_node_t *node, uint32_t size)
{
    uint8_t *frame = node->links.in[FW_DOWN];
    const uint32_t step = fw_get32(frame + FW_AT_STEP);
    const uint16_t cell = fw_get16(frame + FW_AT_PAYLOAD + FW_SENDER_CELL);
    if (!node->links.summary_twice || step != node->relayed_step || cell != node->relayed_cell) {
        fw_link_send(&node->links, FW_UP, frame, size);
    }
    node->relayed_step = step;
    node->relayed_cell = cell;
}

static void on_frame(fw_node_t *node, int link, uint32_t size)
{
    const uint8_t type = node->links.in[link][FW_AT_TYPE];
    const bool from_above = link == FW_UP && size <= FW_RELAY_BYTES;
    const bool from_below = link == FW_DOWN && size <= FW_RELAY_BYTES;
    if (type == FW_FACE) {
        fw_neighbours_receive(node, link, size);
    } else if (from_above && type == FW_TICK && size >= FW_TICK_SINKS) {
        on_tick(node, size);
    } else if (from_above && type == FW_INJECT && size >= FW_INJECT_VALUES) {
        on_inject(node, size);
    } else if (from_below && type == FW_SUMMARY && size >= FW_SUMMARY_BYTES) {
        on_summary(node, size);
    } else if (from_below && type == FW_VALUES) {
        fw_link_send(&node->links, FW_UP, node->links.in[link], size);
    } else {
        node->links.trouble = true;
    }
}

bool fw_node_poll(fw_node_t *node)
{
    bool busy = false;
    for (int link = 0; link < 2; link++) {
        const int32_t size = fw_link_receive(&node->links, link, &busy);
        if (size >= 0) {
            on_frame(node, link, (uint32_t)size);
        }
    }
    if (fw_signed(fw_board_now_ms() - node->deadline_ms) >= 0) {
        on_deadline(node);
        busy = true;
    }
    return fw_report_values(node) || busy;
}
