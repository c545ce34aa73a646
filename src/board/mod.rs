//! A bare LEON3 board: its memories and devices, board files, and devices of your own.
//!
//! Put a [`Board`] in [`Simulation::board`](crate::Simulation::board), and the program boots on it.
//!
//! ```
//! use resparc::board::{Board, Context, Device};
//!
//! /// A register that reads as the low bits of the current cycle.
//! struct Stopwatch;
//!
//! impl Device for Stopwatch {
//!     fn read(&mut self, _offset: u32, context: &mut Context) -> u32 {
//!         context.now() as u32
//!     }
//!
//!     fn write(&mut self, _offset: u32, _value: u32, _context: &mut Context) {}
//! }
//!
//! let mut board = Board::default();
//! board.ram.size = 4 << 20;
//! board.attach(0x8000_0800..=0x8000_0803, None, Stopwatch);
//! board.validate()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod file;
mod processor;

pub(crate) use file::settings;
pub use file::{BoardError, DEFAULT, load};
pub(crate) use processor::{bounds, frequency, processor};
pub use resparc_runtime::board::{Area, Board, Context, Device, LayoutError, Stoppage, Timers, Uart};
