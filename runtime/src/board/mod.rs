//! A bare LEON3 on a board of GRLIB's cores. [`Board`] describes one, and [`Leon3`] is that running a program.
//!
//! The board runs an engine until the processor traps or an event is due. Three rules keep a run the same on every engine:
//!
//! - **Time is the guest's own.** It is the count of instructions or of a timing model's cycles, and never the host's clock.
//! - **The engine never runs past an event.** It gets only as many instructions as surely come before the next.
//! - **A device is reached only from here**, through a [request](crate::cpu::Request) that the processor leaves when it traps.

mod bus;
mod cache_control;
mod clock;
mod console;
mod debugging;
mod description;
mod device;
mod devices;
mod error_mode;
mod image;
mod plug_and_play;
mod requests;
mod state;
mod system;

pub use cache_control::CacheShape;
pub use clock::CycleBounds;
pub use description::{Area, Board, LayoutError, Processor, Timers, Uart};
pub use device::{Context, Device};
pub use error_mode::Stoppage;
pub use state::Leon3;
