"""Generated C, compiled and run: on the host through cffi, and on emulated cores."""
