/* A compiler may call these even in a program that has no C library. */
#include <stddef.h>

void *memcpy(void *to, const void *from, size_t count);
void *memmove(void *to, const void *from, size_t count);
void *memset(void *to, int value, size_t count);

/* The bytes are volatile, or the compiler could turn each loop into a call of its own function. */
void *memmove(void *to, const void *from, size_t count)
{
    volatile unsigned char *target = to;
    const unsigned char *source = from;
    for (size_t i = 0; i < count; i++) {
        const size_t at = to < from ? i : count - 1u - i;
        target[at] = source[at];
    }
    return to;
}

void *memcpy(void *to, const void *from, size_t count)
{
    return memmove(to, from, count);
}

void *memset(void *to, int value, size_t count)
{
    volatile unsigned char *target = to;
    for (size_t i = 0; i < count; i++) {
        target[i] = (unsigned char)value;
    }
    return to;
}
