/* A node of the chain: keeps time, steps its cell, talks to its neighbours and reports. */
#ifndef FW_NODE_H
#define FW_NODE_H

#include "fw_cell.h"
#include "fw_link.h"
#include "fw_sensors.h"

/* Its members are private to the firmware. */
typedef struct {
    fw_cell_t cell;
    fw_links_t links;
    fw_message_t message; /* the last one made; a large face would not fit the stack */
    fw_sensor_t sensors[FW_MAX_SENSORS];
    fw_sample_t sample; /* what the last step used */
#if FW_INJECTION
    fw_sample_t injection; /* what has come for `injection_step` */
    uint32_t injection_step;
#endif
    uint32_t step;           /* the number of the last step taken */
    uint32_t heard_step[2];  /* of the last tick from the host, and from a node on its own time */
    uint32_t face_step[2];   /* of each neighbour's last message */
    uint32_t deadline_ms;    /* when the next step is taken, tick or no tick */
    uint32_t hostless_steps; /* in a row */
    uint32_t recovery_steps; /* for which the status will still say RECOVERING */
    uint32_t relayed_step;   /* of the last summary that was passed on */
    uint16_t relayed_cell;
    uint16_t number;     /* of this cell, from 1; 0 until a tick has told it */
    uint16_t run;        /* the host's run number; 0 before the first */
    uint16_t next_value; /* of the first block in `asked` */
    uint8_t asked;       /* blocks that are still to be sent */
    bool heard[2];       /* heard_step holds something */
    bool injected;
    uint8_t summary_bytes; /* as the host's last tick asked */
} fw_node_t;

/* Call after fw_board_init(). */
void fw_node_init(fw_node_t *node);

/* Does a bounded amount of what is due. Returns false when there is nothing left to do. */
bool fw_node_poll(fw_node_t *node);

#endif
