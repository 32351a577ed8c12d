/* What a node tells the host. */
#ifndef FW_REPORT_H
#define FW_REPORT_H

#include "fw_node.h"

/* Starts a frame of this step that names its sender, and returns its payload. */
uint8_t *fw_report_begin(fw_node_t *node, uint8_t type);

/* Call after fw_neighbours_send(). */
void fw_report_summary(fw_node_t *node, uint32_t status);

/* Sends the next frame of the blocks that were asked for, but only into an empty queue, so that it
 * cannot crowd out summaries. Returns whether it did. */
bool fw_report_values(fw_node_t *node);

#endif
