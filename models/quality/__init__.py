"""Water age, chlorine and TTHM: steady analysis, transport, fitting and advice."""
