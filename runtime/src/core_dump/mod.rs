//! Core files of a stopped process or board, which a debugger reads as files in `/proc/self`.
//!
//! `smaps` steers gdb's own `gcore`. `core` is a whole core file, for a gdb on another processor, whose `gcore` cuts the registers short.

mod areas;
mod elf;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::path::Path;

use rustix::fs::{MemfdFlags, memfd_create};

use crate::Address;
use crate::cpu::{Cpu, Register, SaveArea};
use crate::memory::Memory;

/// The two files.
#[derive(Clone, Copy)]
pub(crate) enum CoreView {
    Smaps,
    Core,
}

/// What a core file describes.
pub(crate) struct Stopped<'a> {
    pub memory: &'a mut Memory,
    /// The id and the registers of each thread, the current one first.
    pub threads: Vec<(i32, Cpu)>,
    /// The mapped files: their addresses, their paths, and where the first byte of each would lie.
    pub files: Vec<(Range<Address>, &'a Path, Address)>,
    pub auxiliary_vector: &'a [u8],
}

impl CoreView {
    /// The view that a debugger reads at `path`.
    pub fn at(path: &Path) -> Option<Self> {
        match path.strip_prefix("/proc/self").ok()?.to_str()? {
            "smaps" => Some(Self::Smaps),
            "core" => Some(Self::Core),
            _ => None,
        }
    }

    /// A file in memory that holds this view of `stopped`.
    pub fn open(self, stopped: Stopped<'_>) -> io::Result<File> {
        let stacks: Vec<_> =
            stopped.threads.iter().flat_map(|(_, cpu)| innermost_frames(cpu, stopped.memory)).collect();
        let areas = areas::survey(stopped.memory, &stopped.files, &stacks);
        let mut file = BufWriter::new(File::from(memfd_create("core", MemfdFlags::CLOEXEC)?));
        match self {
            Self::Smaps => file.write_all(areas::smaps(&areas).as_bytes())?,
            Self::Core => elf::write(&stopped, &areas, &mut file)?,
        }
        Ok(file.into_inner()?)
    }
}

/// The save areas of a thread's frames that may be in register windows, and so may never have been written to.
fn innermost_frames(cpu: &Cpu, memory: &Memory) -> Vec<Address> {
    let callers = cpu.backtrace(memory).take(*crate::cpu::Registers::WINDOWS.end()).map(|caller| caller.stack.0);
    [cpu.registers[Register::STACK]]
        .into_iter()
        .chain(callers)
        .map(|stack| SaveArea::at(stack, cpu.width).start)
        .collect()
}
