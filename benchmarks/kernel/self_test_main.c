/* Runs the self-test of the filter NAME, and ends with 0 if it passes or else with 1. It is a
 * program for the host, for Linux on an Arm core without a C library, or for a bare Cortex-M in
 * QEMU. */
#include HEADER

#define JOINED(a, b) a##b
#define NAMED(name, ending) JOINED(name, ending)

static NAMED(NAME, _self_test_t) memory;

static int status(void)
{
    volatile unsigned char *bytes = (unsigned char *)&memory;
    for (unsigned i = 0; i < sizeof memory; i++) {
        bytes[i] = 0xff; /* The test may not rely on what its memory holds. */
    }
    return !NAMED(NAME, _self_test)(&memory);
}

#if __STDC_HOSTED__
int main(void)
{
    return status();
}
#elif __ARM_ARCH_PROFILE == 'R'
void _start(void)
{
    register int result __asm__("r0") = status();
    __asm__ volatile("mov r7, #1; svc 0" : : "r"(result) : "r7"); /* exit */
}
#else
static void stop(unsigned result)
{
    const unsigned request[2] = {0x20026, result}; /* semihosting: the application has ended */
    __asm__ volatile("movs r0, #0x20; mov r1, %0; bkpt 0xab"
                     :
                     : "r"(request)
                     : "r0", "r1", "memory");
}

static void fault(void)
{
    stop(2);
}

void _start(void)
{
#ifdef __ARM_FP
    *(volatile unsigned *)0xe000ed88 = 0xfu << 20; /* switches the FPU on */
#endif
    stop((unsigned)status());
}

extern char stack_top;
__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*handler[3])(void);
} vectors = {&stack_top, {_start, fault, fault}};
#endif
