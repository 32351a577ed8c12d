/* A node as a POSIX process. Standard input is its up link and standard output its down link;
 * both are sockets, used in both directions. It ends when the up link closes.
 */
#define _POSIX_C_SOURCE 200809L

#include "fw_board.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef struct {
    uint8_t received[4096];
    size_t taken;
    size_t filled;
    uint8_t queue[FW_QUEUE_BYTES];
    size_t queued;
    bool closed;
} link_t;

static link_t links[2]; /* by file descriptor, which is also the link's number */

static bool would_block(void)
{
    return errno == EAGAIN || errno == EINTR;
}

static void flush(int fd)
{
    link_t *link = &links[fd];
    const ssize_t count = write(fd, link->queue, link->queued);
    if (count >= 0) {
        link->queued -= (size_t)count;
        memmove(link->queue, link->queue + count, link->queued);
    } else if (!would_block()) {
        link->queued = 0; /* as on a cut wire */
    }
}

static void fill(int fd)
{
    link_t *link = &links[fd];
    const ssize_t count = read(fd, link->received, sizeof link->received);
    link->taken = 0;
    link->filled = count > 0 ? (size_t)count : 0u;
    link->closed = count == 0 || (count < 0 && !would_block());
}

void fw_board_init(void)
{
    (void)signal(SIGPIPE, SIG_IGN);
    for (int fd = 0; fd < 2; fd++) {
        (void)fcntl(fd, F_SETFL, O_NONBLOCK);
    }
}

uint32_t fw_board_now_ms(void)
{
    struct timespec now;
    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000u + (uint32_t)(now.tv_nsec / 1000000);
}

bool fw_board_receive(int link, uint8_t *byte)
{
    if (links[link].taken == links[link].filled) {
        return false;
    }
    *byte = links[link].received[links[link].taken++];
    return true;
}

void fw_board_send(int link, const uint8_t *bytes, uint16_t count)
{
    memcpy(links[link].queue + links[link].queued, bytes, count);
    links[link].queued += count;
    flush(link);
}

uint32_t fw_board_unsent(int link)
{
    return (uint32_t)links[link].queued;
}

bool fw_board_measure(uint16_t input, uint16_t *ratio)
{
    (void)input;
    *ratio = 0;
    return false;
}

void fw_board_alarm(bool on)
{
    (void)on; /* a process has no pin; the alarm travels in the summary */
}

void fw_board_idle(bool sleep)
{
    struct pollfd waits[2];
    for (int fd = 0; fd < 2; fd++) {
        const link_t *link = &links[fd];
        const int events =
            (link->taken == link->filled ? POLLIN : 0) | (link->queued ? POLLOUT : 0);
        waits[fd] = (struct pollfd){.fd = link->closed ? -1 : fd, .events = (short)events};
    }
    (void)poll(waits, 2, sleep ? FW_STEP_MS / 10 : 0);
    for (int fd = 0; fd < 2; fd++) {
        if (waits[fd].revents != 0 && links[fd].queued > 0u) {
            flush(fd);
        }
        if (waits[fd].revents != 0 && links[fd].taken == links[fd].filled) {
            fill(fd);
        }
    }
    if (links[FW_UP].closed) {
        _exit(0);
    }
}
