"""An STM32 in Unicorn: a whole image runs from reset against a model of the peripherals.

Addresses and masks come from the vendor's SVD, not from the drivers. The model is strict: a
peripheral works only with its clock on and its pins set up.
"""

import unicorn
from unicorn import arm_const as arm

from tests.images.svd import svd_facts

FLASH, RAM, RETURN = 0x0800_0000, 0x2000_0000, 0x1000_0000
PAINT = 0xA5
ADC_PINS = [*(f"PA{n}" for n in range(8)), "PB0", "PB1", *(f"PC{n}" for n in range(6))]
UART_PINS = {1: ("PA9", "PA10"), 2: ("PA2", "PA3")}


class Stm32:
    """`analog(pin)` gives the level at an ADC pin, 0 to 1 of the supply. An F405's internal
    reference was measured in the factory, unless `calibration` gives other counts."""

    def __init__(
        self,
        board,
        image,
        analog,
        crystal_Hz=8e6,
        adc_works=True,
        supply_V=3.3,
        internal_V=1.2,
        calibration=None,
    ):
        self.f4 = board == "stm32f405"
        self.svd, self.analog = svd_facts(board), analog
        self.crystal_Hz, self.adc_works = crystal_Hz, adc_works
        self.internal_level = internal_V / supply_V
        self.values = {}
        self.irqs = 0
        self.incoming = {1: bytearray(), 2: bytearray()}
        self.sent = {1: bytearray(), 2: bytearray()}
        self.data_register = {1: None, 2: None}
        self.sending = {1: False, 2: False}
        self.watchdog_keys = []
        self.calibrated = self.f4
        self.instructions = 0
        self.last_switch = None
        self.least_settling = float("inf")
        self.first_sent_at = {}

        self.cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB)
        self.cpu.ctl_set_cpu_model(
            arm.UC_CPU_ARM_CORTEX_M4 if self.f4 else arm.UC_CPU_ARM_CORTEX_M3
        )
        ram_bytes = 0x20000 if self.f4 else 0x2000
        for start, size in ((FLASH, 0x20000), (RAM, ram_bytes), (RETURN, 0x1000)):
            self.cpu.mem_map(start, size)
        self.cpu.mem_write(FLASH, image)
        if self.f4:
            counts = round(4096 * internal_V / 3.3) if calibration is None else calibration
            self.cpu.mem_map(0x1FFF_7000, 0x1000)
            self.cpu.mem_write(0x1FFF_7A2A, counts.to_bytes(2, "little"))
        self.cpu.mem_write(RAM, bytes([PAINT]) * ram_bytes)
        for start, size in ((0x4000_0000, 0x30000), (0xE000_E000, 0x1000)):
            self.cpu.mmio_map(start, size, self._read, start, self._write, start)
        self.cpu.hook_add(unicorn.UC_HOOK_CODE, self._count)
        self.cpu.reg_write(arm.UC_ARM_REG_SP, self._vector(0))
        self.cpu.reg_write(arm.UC_ARM_REG_PC, self._vector(1))
        self._run_to_sleep()

    # What the tests do and look at.

    def receive(self, uart, data):
        """Lets bytes arrive one by one, and runs until all that they cause has been sent."""
        self.incoming[uart] += data
        while True:
            self.sending = dict.fromkeys(self.sending, False)
            for number, waiting in self.incoming.items():
                if (
                    waiting
                    and self._uart_has(number, "RE")
                    and self._is(UART_PINS[number][1], "rx")
                ):
                    assert self.data_register[number] is None, "overrun"
                    self.data_register[number] = waiting.pop(0)
            pending = [number for number in self.sent if self._interrupts(number)]
            if not pending:
                return
            self._interrupt(16 + self.svd[f"USART{pending[0]}_IRQ"])

    def pass_time(self, seconds):
        assert self.get("SYSTICK", "CSR") == 7
        for _ in range(round(seconds * self.core_Hz / (self.get("SYSTICK", "RVR") + 1))):
            self._interrupt(15)
            self.receive(1, b"")

    def output(self, pin):
        return self._is(pin, "output") and bool(
            self.get(f"GPIO{pin[1]}", "ODR") >> int(pin[2:]) & 1
        )

    def baud(self, uart):
        divider = self.get("RCC", "CFGR", "PPRE2" if uart == 1 else "PPRE1")
        return self.core_Hz / 2 ** max(divider - 3, 0) / self.get(f"USART{uart}", "BRR")

    @property
    def core_Hz(self):
        internal_Hz = 16e6 if self.f4 else 8e6
        if self.get("RCC", "CFGR", "SWS") != 2:
            return internal_Hz
        if self.f4:
            source, m, n, p = (self.get("RCC", "PLLCFGR", f"PLL{f}") for f in ("SRC", *"MNP"))
            input_Hz = (self.crystal_Hz if source else internal_Hz) / m
            assert 1e6 <= input_Hz <= 2e6 and 192e6 <= input_Hz * n <= 432e6
            core_Hz = input_Hz * n / (2 * p + 2)
            assert self.get("FLASH", "ACR", "LATENCY") >= core_Hz // 30e6
            return core_Hz
        input_Hz = internal_Hz / 2
        if self.get("RCC", "CFGR", "PLLSRC"):
            input_Hz = self.crystal_Hz / (self.get("RCC", "CFGR2", "PREDIV1") + 1)
        return input_Hz * (self.get("RCC", "CFGR", "PLLMUL") + 2)

    @property
    def stack_used_bytes(self):
        return len(self.cpu.mem_read(RAM, self._vector(0) - RAM).lstrip(bytes([PAINT])))

    def get(self, peripheral, register, field=None):
        value = self.values.get(self._address(peripheral, register), 0)
        mask = self._mask(peripheral, register, field) if field else 2**32 - 1
        return (value & mask) // (mask & -mask)

    # The core.

    def _count(self, *_):
        self.instructions += 1

    def _vector(self, index):
        return int.from_bytes(self.cpu.mem_read(FLASH + 4 * index, 4), "little")

    def _run_to_sleep(self):
        self.cpu.emu_start(self.cpu.reg_read(arm.UC_ARM_REG_PC) | 1, 0, count=5_000_000)
        before = self.cpu.mem_read(self.cpu.reg_read(arm.UC_ARM_REG_PC) - 2, 2)
        assert before == b"\x30\xbf", "the firmware did not come to a wfi"

    def _interrupt(self, vector):
        context = self.cpu.context_save()
        self.cpu.reg_write(arm.UC_ARM_REG_LR, RETURN | 1)
        self.cpu.emu_start(self._vector(vector), RETURN, count=100_000)
        assert self.cpu.reg_read(arm.UC_ARM_REG_PC) == RETURN
        self.cpu.context_restore(context)
        self._run_to_sleep()

    # The peripherals.

    @staticmethod
    def _family(peripheral):
        return next((f for f in ("USART", "GPIO", "ADC") if peripheral.startswith(f)), peripheral)

    def _address(self, peripheral, register):
        return self.svd[f"{peripheral}_BASE"] + self.svd[f"{self._family(peripheral)}_{register}"]

    def _mask(self, peripheral, register, field):
        return self.svd[f"{self._family(peripheral)}_{register}_{field}"]

    def _set(self, peripheral, register, field, value):
        address, mask = self._address(peripheral, register), self._mask(peripheral, register, field)
        self.values[address] = self.values.get(address, 0) & ~mask | value * (mask & -mask)

    def _clocked(self, peripheral):
        name = peripheral if self.f4 else peripheral.replace("GPIO", "IOP")
        buses = [bus for bus in ("AHB1", "APB1", "APB2") if f"RCC_{bus}ENR_{name}EN" in self.svd]
        return self.get("RCC", f"{buses[0]}ENR", f"{name}EN")

    def _is(self, pin, use):
        port, number = f"GPIO{pin[1]}", int(pin[2:])
        half = "L" if number < 8 else "H"
        if self.f4:
            mode = self.get(port, "MODER", f"MODER{number}")
            uart = mode == 2 and self.get(port, f"AFR{half}", f"AFR{half}{number}") == 7
            pulled_up = self.get(port, "PUPDR", f"PUPDR{number}") == 1
            uses = {"analog": mode == 3, "output": mode == 1, "tx": uart, "rx": uart and pulled_up}
        else:
            drives = self.get(port, f"CR{half}", f"MODE{number}") > 0
            config = drives, self.get(port, f"CR{half}", f"CNF{number}")
            pulled_up = self.get(port, "ODR") >> number & 1
            uses = {"analog": config == (False, 0), "output": config == (True, 0)}
            uses |= {"tx": config == (True, 2), "rx": config == (False, 2) and pulled_up}
        return bool(self._clocked(port) and uses[use])

    def _uart_has(self, uart, bit):
        return self.get(f"USART{uart}", "CR1", "UE") and self.get(f"USART{uart}", "CR1", bit)

    def _interrupts(self, uart):
        received = self.data_register[uart] is not None and self._uart_has(uart, "RXNEIE")
        enabled = self.irqs >> (self.svd[f"USART{uart}_IRQ"] - 32) & 1
        return enabled and (received or self._uart_has(uart, "TXEIE"))

    def _read(self, cpu, offset, size, start):
        address = start + offset
        for uart in self.sent:
            if address == self._address(f"USART{uart}", "SR"):
                received = self.svd["USART_SR_RXNE"] * (self.data_register[uart] is not None)
                return received | self.svd["USART_SR_TXE"] * (not self.sending[uart])
            if address == self._address(f"USART{uart}", "DR"):
                byte, self.data_register[uart] = self.data_register[uart], None
                return byte
        if not self.f4 and address & ~0xC04 == self.svd["GPIOA_BASE"] & ~0xC04:
            return self.values.get(address, 0x4444_4444)  # Floating inputs, after a reset.
        return self.values.get(address, 0)

    def _write(self, cpu, offset, size, value, start):
        address = start + offset
        for peripheral in ("USART1", "USART2", "ADC1", "GPIOA", "GPIOB", "GPIOC"):
            if 0 <= address - self.svd[f"{peripheral}_BASE"] < 0x100:
                assert self._clocked(peripheral), f"{peripheral} was written without its clock"
        self.values[address] = value
        if address == self._address("RCC", "CR"):
            crystal = self.get("RCC", "CR", "HSEON") and self.crystal_Hz is not None
            source = self.get("RCC", "PLLCFGR" if self.f4 else "CFGR", "PLLSRC")
            self._set("RCC", "CR", "HSERDY", crystal)
            self._set(
                "RCC", "CR", "PLLRDY", self.get("RCC", "CR", "PLLON") & (crystal | 1 - source)
            )
        elif address == self._address("RCC", "CFGR"):
            self._set("RCC", "CFGR", "SWS", self.get("RCC", "CFGR", "SW"))
        elif address == self._address("NVIC", "ISER1"):
            self.irqs |= value
        elif address == self._address("NVIC", "ICER1"):
            self.irqs &= ~value
        elif address == self._address("IWDG", "KR"):
            self.watchdog_keys.append(value)
        elif address == self._address("ADC1", "CR2"):
            self._adc_command()
        for port in ("GPIOA", "GPIOB", "GPIOC"):
            if address == self._address(port, "BSRR"):
                levels = self.get(port, "ODR") & ~(value >> 16) | value & 0xFFFF
                self.values[self._address(port, "ODR")] = levels
                self.last_switch = self.instructions if port == "GPIOB" else self.last_switch
        for uart, (tx, _) in UART_PINS.items():
            if address == self._address(f"USART{uart}", "DR"):
                assert not self.sending[uart], "a byte was overwritten"
                assert self._uart_has(uart, "TE") and self._is(tx, "tx")
                self.sending[uart] = True
                self.sent[uart].append(value)
                self.first_sent_at.setdefault(uart, self.instructions)

    def _adc_command(self):
        on = self.get("ADC1", "CR2", "ADON") and self.adc_works
        started = self.get("ADC1", "CR2", "SWSTART")
        self._set("ADC1", "CR2", "SWSTART", 0)
        if not self.f4:
            self.calibrated |= bool(on and self.get("ADC1", "CR2", "CAL"))
            self._set("ADC1", "CR2", "CAL", 0)
            self._set("ADC1", "CR2", "RSTCAL", 0)
            started &= self.get("ADC1", "CR2", "EXTTRIG") and self.get("ADC1", "CR2", "EXTSEL") == 7
        if on and started:
            channel = self.get("ADC1", "SQR3", "SQ1")
            sampling = self.get("ADC1", "SMPR1" if channel > 9 else "SMPR2") >> channel % 10 * 3 & 7
            assert self.calibrated and sampling == 7
            if channel == 17:
                assert self.get(*(("C_ADC", "CCR") if self.f4 else ("ADC1", "CR2")), "TSVREFE")
                level = self.internal_level
            else:
                assert self._is(ADC_PINS[channel], "analog")
                level = self.analog(ADC_PINS[channel])
            if self.last_switch:
                self.least_settling = min(self.least_settling, self.instructions - self.last_switch)
            counts = min(round(4096 * level), 4095)
            self.values[self._address("ADC1", "DR")] = counts
            self._set("ADC1", "SR", "EOC", 1)
