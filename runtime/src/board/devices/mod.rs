//! GRLIB's devices, as far as a program can see them.

mod irqmp;
mod timer;
mod uart;

pub(super) use irqmp::Irqmp;
pub(super) use timer::TimerUnit;
pub(super) use uart::ApbUart;
