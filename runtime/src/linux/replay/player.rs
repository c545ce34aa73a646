//! Doing what a log says, in place of the kernel. No series of records causes a panic.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use super::{Halt, Record};
use crate::cpu::{Cpu, Registers};
use crate::linux::address_space::{AddressSpace, Source};
use crate::linux::identity::Identity;
use crate::linux::image::Image;
use crate::linux::kernel::Kernel;
use crate::linux::random::Random;
use crate::linux::signals::SignalSet;
use crate::linux::sysroot::Sysroot;
use crate::linux::threads::{Thread, Threads};
use crate::linux::{Launch, Process};
use crate::memory::{Backing, Memory, Protection};
use crate::{Address, Guest, Horizon, Width};

/// How far past the place of a trap the guest may run before it is found to have missed that. Translated code leaves the
/// last few hundred instructions before a horizon to the interpreter.
const LEEWAY: u64 = 4096;
/// No run gets this far, and counts beyond it could overflow.
const MAX_INSTRUCTIONS: u64 = 1 << 62;

type Records = Box<dyn Iterator<Item = io::Result<Record>>>;

pub struct Player {
    records: Records,
    /// The first record that has not been acted on.
    next: Record,
    /// Whether the recorded processor had as many windows. If not, registers that were never written may differ.
    has_same_windows: bool,
}

impl Player {
    /// Where the guest next stops.
    pub fn horizon(&self) -> Horizon {
        match self.next {
            Record::Trap { instructions, .. } => {
                Horizon { pause: instructions.saturating_add(LEEWAY), ..Horizon::NEVER }
            }
            Record::Pause { instructions } | Record::End { instructions } => {
                Horizon { stop: instructions, ..Horizon::NEVER }
            }
            // A change that could not be made.
            _ => Horizon { stop: 0, ..Horizon::NEVER },
        }
    }

    fn divergence(&self, instructions: u64) -> Halt {
        if self.has_same_windows { Halt::Diverged(instructions) } else { Halt::OtherWindows(instructions) }
    }

    fn advance(&mut self) -> Result<Record, Halt> {
        Ok(std::mem::replace(&mut self.next, take(&mut self.records)?))
    }
}

impl Process {
    /// The process that `records` describe, on a processor with so many `windows`. It replays the log that follows.
    pub fn replay(mut records: Records, windows: usize) -> Result<Self, Halt> {
        let next @ Record::Image { instructions: instructions @ ..MAX_INSTRUCTIONS, .. } = take(&mut records)? else {
            return Err(Halt::Corrupt("it does not start with a process"));
        };
        if !Registers::WINDOWS.contains(&windows) {
            return Err(io::Error::other(format!("no processor has {windows} register windows")).into());
        }
        let launch = Launch { windows, repeatable: true, ..Launch::default() };
        let mut kernel =
            Kernel::around(empty(Width::Bits32, windows)?, launch, Identity::new(true)?, Random::new(true));
        kernel.player = Some(Player { records, next, has_same_windows: true });
        kernel.guest.instructions = instructions;
        kernel.play(Kernel::make_changes);
        kernel.former_guest = None;
        kernel.halt.take().map_or(Ok(Self(kernel)), Err)
    }
}

impl Kernel {
    /// Does what the kernel did before the guest's next instruction.
    pub fn replay_pauses(&mut self) {
        self.play(|kernel, player| {
            let now = kernel.guest.instructions;
            while player.next == (Record::Pause { instructions: now }) && kernel.exit.is_none() {
                player.advance()?;
                kernel.make_changes(player)?;
            }
            match player.next {
                _ if kernel.exit.is_some() => Ok(()),
                Record::End { instructions } if instructions == now => Err(Halt::EndOfLog),
                _ if player.horizon().is_reached(now) => Err(player.divergence(now)),
                _ => Ok(()),
            }
        });
    }

    /// Does what the kernel did about the trap that the guest has just raised.
    pub fn replay_trap(&mut self) {
        self.play(|kernel, player| {
            let (now, state) = (kernel.guest.instructions, kernel.guest.cpu.state());
            let is_expected = matches!(player.advance()?, Record::Trap { instructions, pc, digest }
                if (instructions, pc) == (now, state.pc()) && (digest == state.digest() || !player.has_same_windows));
            if is_expected { kernel.make_changes(player) } else { Err(player.divergence(now)) }
        });
    }

    fn play(&mut self, work: impl FnOnce(&mut Self, &mut Player) -> Result<(), Halt>) {
        if let Some(mut player) = self.player.take() {
            self.halt = work(self, &mut player).err();
            self.player = Some(player);
        }
    }

    /// Makes the changes up to the next stop.
    fn make_changes(&mut self, player: &mut Player) -> Result<(), Halt> {
        loop {
            match player.next {
                Record::Trap { .. } | Record::Pause { .. } | Record::End { .. } => return Ok(()),
                Record::Image { windows, .. } => player.has_same_windows = usize::from(windows) == self.launch.windows,
                _ => {}
            }
            self.change(player.advance()?)?;
        }
    }

    fn change(&mut self, record: Record) -> Result<(), Halt> {
        let Self { guest: Guest { cpu, memory, .. }, threads, space, launch, .. } = self;
        let position = |thread| threads.all.iter().position(|known| known.id == thread);
        let no_thread = Halt::Corrupt("it names a thread that it does not have");
        match record {
            Record::Trap { .. } | Record::Pause { .. } | Record::End { .. } => unreachable!("these change nothing"),
            Record::Image { width, thread, is_dynamic, .. } => {
                let mut image = empty(width, launch.windows)?;
                (*threads, image.space.is_dynamic) =
                    (Threads::new(thread, SignalSet::default(), &image.guest.cpu), is_dynamic);
                self.replace_image(image);
            }
            Record::Map { pages, is_shared } => {
                memory.map(pages, Protection::WRITE, Backing::Anonymous { shared: is_shared })?;
            }
            Record::Unmap { pages } => memory.unmap(pages)?,
            Record::Write { address, bytes } => {
                let place = memory.bytes_mut(address, bytes.len() as u64);
                place.map_err(|_| Halt::Corrupt("it writes where there is no memory"))?.copy_from_slice(&bytes);
            }
            Record::Protect { pages, protection } => {
                memory.protect(pages, Protection::from_bits_truncate(protection))?
            }
            Record::Thread { thread, row, state } => {
                let index = position(thread).unwrap_or(threads.all.len());
                if index == threads.all.len() {
                    threads.all.push(Thread::new(thread, SignalSet::default(), cpu.clone()));
                }
                let registers = Registers::from_row(&row, launch.windows, memory);
                let cpu = threads.processor(index, cpu);
                cpu.registers =
                    registers.ok_or(Halt::Corrupt("a thread's windows fit neither the processor nor its stack"))?;
                cpu.set_state(&state);
            }
            Record::Switch { thread } => threads.switch_to(position(thread).ok_or(no_thread)?, cpu),
            Record::Depart { thread } => {
                threads.remove_other(position(thread).filter(|_| thread != threads.current().id).ok_or(no_thread)?);
            }
            Record::Flush { abandons } => {
                // If it fails, then so did the recorded one, and the log has the consequences.
                _ = cpu.registers.flush(memory);
                if abandons {
                    cpu.registers.abandon_callers();
                }
            }
            Record::Registers(state) => cpu.set_state(&state),
            Record::Interrupt(spot) => self.interrupted = Some(spot),
            Record::Layout { heap, stack, file_mappings } => {
                (space.heap, space.stack, space.file_mappings) = (heap, stack, file_mappings);
            }
            Record::Source { pages, .. } if pages.is_empty() => return Err(Halt::Corrupt("a file has no pages")),
            Record::Source { pages, path: None, .. } => space.sources.remove(pages),
            Record::Source { pages, path: Some(path), origin } => {
                space.sources.insert(pages, Source { path: as_path(&path), origin });
            }
            Record::Contents { path, bytes } => space.contents.entry(as_path(&path)).or_default().extend(bytes),
            Record::Exit(exit) => self.exit = Some(exit),
        }
        Ok(())
    }
}

fn take(records: &mut Records) -> Result<Record, Halt> {
    Ok(records.next().ok_or(Halt::Corrupt("its log has no end"))??)
}

fn empty(width: Width, windows: usize) -> io::Result<Image> {
    let memory = Memory::new(width)?;
    let space = AddressSpace::new(Path::new(""), &memory, 0);
    Ok(Image { guest: Guest::new(Cpu::new(width, windows, Address(0)), memory), space, sysroot: Sysroot::None })
}

fn as_path(bytes: &[u8]) -> Arc<Path> {
    Path::new(OsStr::from_bytes(bytes)).into()
}
