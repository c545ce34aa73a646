//! Builds the memory and registers that a program starts with: its segments, its dynamic loader and its stack.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use rangemap::RangeMap;

use super::address_space::{AddressSpace, FirstFrame, Source, canonical};
use super::vm_flags::VmFlag;
use crate::cpu::{Cpu, Register, Registers, SaveArea};
use crate::linux::Launch;
use crate::linux::abi::StructWriter;
use crate::linux::fs::sysroot::Sysroot;
use crate::linux::task::identity::{Identity, Owner};
use crate::linux::task::random::Random;
use crate::loader::{self, Cause, LoadError, Program};
use crate::memory::{Backing, Memory, PAGE_SIZE, Protection, pages_around};
use crate::{Address, Guest};

/// The unit of `times`, per second.
const CLOCK_TICKS: u64 = 100;

/// A time in the clock ticks that the auxiliary vector announces.
pub fn ticks(time: Duration) -> u64 {
    (time.as_millis() * u128::from(CLOCK_TICKS) / 1000) as u64
}

/// A loaded program.
pub struct Image {
    pub guest: Box<Guest>,
    pub space: AddressSpace,
    pub sysroot: Sysroot,
}

impl Image {
    /// Loads `program` into a new address space.
    pub fn load(program: Program, launch: &Launch, ids: &Identity, random: &mut Random) -> Result<Self, LoadError> {
        let path = program.path().to_owned();
        Self::build(program, launch, ids, random).map_err(|cause| cause.in_file(&path))
    }

    fn build(program: Program, launch: &Launch, ids: &Identity, random: &mut Random) -> Result<Self, Cause> {
        if !Registers::WINDOWS.contains(&launch.windows) {
            return Err(Cause::Windows(launch.windows));
        }
        let (sysroot, dynamic_loader) = Sysroot::for_program(&program, launch.sysroot.as_deref())?;
        let mut memory = Memory::new(program.width(), launch.most_addresses())?;
        let (size, (least, most)) = (launch.stack_size, launch.stack_sizes(program.width()).into_inner());
        if !(least..=most).contains(&size) {
            return Err(Cause::StackSize { size, least, most });
        }
        let mut space = AddressSpace::new(program.path(), &memory, size);
        space.name.clone_from(&program.name);
        space.debug_root.clone_from(&launch.sysroot);
        let ceiling = space.ceiling();
        // A repeatable run keeps the layout on which its counts depend.
        if !launch.repeatable {
            space.leave_room_for_stack(&memory);
        }
        let headers = &program.headers;

        let base = AddressSpace::program_base(&memory);
        let bias = load_segments(&program, base, ceiling, &mut memory, &mut space.sources)?;
        let end = loader::pages(&headers.extent(), bias).end;
        space.heap = end..end;

        let mut entry = Address(headers.entry) + bias;
        let mut loader_bias = 0;
        if let Some(loader) = &dynamic_loader {
            let extent = loader.headers.extent();
            let alignment = loader.headers.alignment;
            let room = space.find_gap(&memory, (extent.end - extent.start).saturating_add(alignment));
            let room = room.ok_or(Cause::Damaged("it leaves no room for its dynamic loader"))?;
            let base = Address(room.0.next_multiple_of(alignment));
            loader_bias = load_segments(loader, base, ceiling, &mut memory, &mut space.sources)?;
            space.loader = loader::pages(&extent, loader_bias);
            entry = Address(loader.headers.entry) + loader_bias;
        }

        for (bytes, _) in space.sources.iter() {
            space.vm_flags.set(VmFlag::Loaded, pages_around(bytes.clone()), true);
        }

        let mut protection = Protection::WRITE;
        protection.set(Protection::EXECUTE, headers.executable_stack);
        memory.map(space.stack.clone(), protection, Backing::Anonymous { shared: false }).map_err(Cause::Memory)?;
        let mut stack = Stack { memory: &mut memory, top: space.stack.end, floor: space.stack.end - size / 4 };
        let mut seed = [0; 16];
        random.fill(&mut seed).map_err(|error| Cause::Memory(error.into()))?;
        let [[user, effective_user, _], [group, effective_group, _]] =
            [Owner::User, Owner::Group].map(|owner| ids.owners(owner).map(u64::from));
        let (table, entry_size, entries) = headers.table;
        let is_v8 = headers.is_v8 && dynamic_loader.as_ref().is_none_or(|loader| loader.headers.is_v8);
        let auxiliary = [
            (libc::AT_HWCAP, launch.processor.capabilities_for(is_v8)),
            (libc::AT_PAGESZ, PAGE_SIZE),
            (libc::AT_CLKTCK, CLOCK_TICKS),
            (libc::AT_PHDR, table.wrapping_add(bias)),
            (libc::AT_PHENT, entry_size.into()),
            (libc::AT_PHNUM, entries.into()),
            (libc::AT_BASE, loader_bias),
            (libc::AT_FLAGS, 0),
            (libc::AT_ENTRY, headers.entry.wrapping_add(bias)),
            (libc::AT_UID, user),
            (libc::AT_EUID, effective_user),
            (libc::AT_GID, group),
            (libc::AT_EGID, effective_group),
            (libc::AT_SECURE, 0),
            (libc::AT_RANDOM, stack.push(&seed)?.0),
            (libc::AT_EXECFN, stack.push_strings(&[program.name.clone().into()])?[0]),
            (libc::AT_NULL, 0),
        ];
        let auxiliary = StructWriter::new(headers.width).longs(auxiliary.into_iter().flat_map(<[u64; 2]>::from));
        let stack_pointer = stack.push_vectors(launch, &auxiliary, &mut space.first_frame)?;
        (space.auxiliary, space.is_dynamic) = (auxiliary.as_ref().to_vec(), dynamic_loader.is_some());
        space.contents.insert(space.executable.clone(), program.bytes);

        let mut cpu = Cpu::new(memory.width(), launch.windows, memory.width().address(entry.0));
        cpu.registers.set(Register::STACK, stack_pointer);
        Ok(Self { guest: Guest::new(cpu, memory), space, sysroot })
    }
}

/// Loads `program`, at `base` if it is relocatable, and returns how far it lies from where it was linked.
fn load_segments(
    program: &Program,
    base: Address,
    ceiling: Address,
    memory: &mut Memory,
    sources: &mut RangeMap<Address, Source>,
) -> Result<u64, Cause> {
    let headers = &program.headers;
    let bias = if headers.relocatable { base - Address(headers.extent().start) } else { 0 };
    program.load(memory, bias, ceiling)?;
    let path = canonical(program.path());
    for segment in headers.segments.iter().filter(|segment| !segment.contents.is_empty()) {
        let start = segment.addresses.start;
        let origin = Address(start) + bias - segment.contents.start as u64;
        let pages = loader::pages(&(start..start + segment.contents.len() as u64), bias);
        // Leave the earlier segment its part of a page that two share.
        let first = if sources.contains_key(&pages.start) { Address(start) + bias } else { pages.start };
        sources.insert(first..pages.end, Source { path: path.clone(), origin });
    }
    Ok(bias)
}

/// The first thread's stack while it is being filled.
struct Stack<'a> {
    memory: &'a mut Memory,
    top: Address,
    floor: Address,
}

impl Stack<'_> {
    fn push(&mut self, bytes: &[u8]) -> Result<Address, Cause> {
        let size = bytes.len() as u64;
        if self.top < self.floor + size {
            return Err(Cause::ArgumentsTooLong);
        }
        self.top = self.top - size;
        self.memory.write(self.top, bytes).expect("the stack is mapped");
        Ok(self.top)
    }

    /// Pushes strings so that the first lies lowest, and returns their addresses and a null pointer.
    fn push_strings(&mut self, strings: &[OsString]) -> Result<Vec<u64>, Cause> {
        let mut pointers = vec![0; strings.len() + 1];
        for (string, pointer) in strings.iter().zip(&mut pointers).rev() {
            self.push(&[0])?;
            *pointer = self.push(string.as_bytes())?.0;
        }
        Ok(pointers)
    }

    /// Pushes `argc`, `argv`, `envp` and the auxiliary vector above an empty save area, and returns `%sp`.
    fn push_vectors(
        &mut self,
        launch: &Launch,
        auxiliary: &StructWriter,
        frame: &mut FirstFrame,
    ) -> Result<u64, Cause> {
        let width = self.memory.width();
        frame.end = self.top;
        let environment = self.push_strings(&launch.environment)?;
        frame.environment = self.top;
        let arguments = self.push_strings(&launch.arguments)?;
        frame.arguments = self.top;
        let vectors = StructWriter::new(width).longs([0; 16]).long(launch.arguments.len() as u64);
        let vectors = vectors.longs(arguments).longs(environment).bytes(auxiliary).align(16);
        self.top = self.top.align_down(16);
        let save_area = self.push(vectors.as_ref())?;
        frame.vectors = save_area + 16 * width.bytes();
        Ok(save_area.0 - SaveArea::bias(width))
    }
}
