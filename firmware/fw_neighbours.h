/* The face frames that a node exchanges with the cells on either side. */
#ifndef FW_NEIGHBOURS_H
#define FW_NEIGHBOURS_H

#include "fw_node.h"

/* Whether this image is the one for the node's place. True while the place is unknown. */
bool fw_image_fits(const fw_node_t *node);

/* Keeps the face frame in `links.in[link]`, if it is from the right cell with the right image. */
void fw_neighbours_receive(fw_node_t *node, int link, uint32_t payload_bytes);

/* Drops messages that are too old for the step now due. Returns status bits. */
uint32_t fw_neighbours_age(fw_node_t *node);

/* After a step: sends this cell's messages, and marks the neighbours' as used. */
void fw_neighbours_send(fw_node_t *node);

#endif
