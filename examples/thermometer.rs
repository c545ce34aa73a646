//! A device of one's own on a LEON3 board: a thermometer whose conversions take 200 µs, and end with an interrupt.
//!
//! `cargo run --release --example thermometer PROGRAM` times a bare-metal program on that board.
//!
//! | Address | Register |
//! |---|---|
//! | `0x80000800` | Status. A store starts a conversion, and bit 0 tells that one is under way. |
//! | `0x80000804` | The latest temperature, in tenths of a degree. |

use resparc::board::{Board, Context, Device};
use resparc::{Launch, Options, Program, Simulation, Timing};

const STATUS: u32 = 0;
const CONVERSIONS_PER_SECOND: u64 = 5000;
const INTERRUPT_LINE: u8 = 10;

#[derive(Default)]
struct Thermometer {
    is_converting: bool,
    temperature: u32,
}

impl Device for Thermometer {
    fn read(&mut self, offset: u32, _: &mut Context) -> u32 {
        if offset == STATUS { self.is_converting.into() } else { self.temperature }
    }

    fn write(&mut self, offset: u32, _: u32, context: &mut Context) {
        if offset == STATUS {
            self.is_converting = true;
            context.wake_at(context.now() + context.frequency() / CONVERSIONS_PER_SECOND);
        }
    }

    /// Ends a conversion. The board warms up from 20 degrees, by a tenth in each millisecond.
    fn wake(&mut self, context: &mut Context) {
        self.is_converting = false;
        self.temperature = 200 + (1000 * context.now() / context.frequency()) as u32;
        context.interrupt();
    }
}

/// The usual board, with the thermometer.
pub fn board() -> Board {
    let mut board = Board::default();
    board.attach(0x8000_0800..=0x8000_0807, Some(INTERRUPT_LINE), Thermometer::default());
    board
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("name a bare-metal program")?;
    let mut simulation = Simulation::new(Program::open(path)?, Launch::default());
    simulation.board = Some(board());
    let outcome = simulation.time(&Options::default(), &Timing::on_board(), &mut ())?;
    eprint!("{}", outcome.statistics);
    Ok(())
}
