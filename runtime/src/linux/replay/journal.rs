//! Describing a process, and logging how the kernel changes it. A description is the change from nothing.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rangemap::RangeMap;
use serde_bytes::ByteBuf;

use super::{Halt, Record};
use crate::cpu::State;
use crate::linux::Process;
use crate::linux::address_space::{AddressSpace, Source};
use crate::linux::kernel::Kernel;
use crate::memory::{Changes, Memory, PAGE_SIZE};
use crate::{Address, loader};

/// The bytes of a file in one record.
const PART: usize = 64 << 10;

type Sink<'a> = &'a mut dyn FnMut(Record);

pub struct Journal {
    sink: Box<dyn FnMut(Record)>,
    known: Known,
}

/// What the records so far have said.
#[derive(Default)]
struct Known {
    threads: BTreeSet<i32>,
    current: i32,
    layout: Option<Record>,
    sources: RangeMap<Address, Source>,
    /// The files whose contents they have, if they are to have any.
    files: Option<HashSet<Arc<Path>>>,
}

/// Why the kernel acts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Occasion {
    Trap,
    Pause,
}

/// A piece of the kernel's work that is under way.
pub struct Entry {
    occasion: Occasion,
    before: State,
}

impl Process {
    /// Describes the process to `sink`, and from now on logs to it too. A later call goes on with the same log, so a replay
    /// may pass over its description. With `keeps_symbols` the records hold the programs and libraries that are mapped.
    pub fn record(&mut self, mut sink: Box<dyn FnMut(Record)>, keeps_symbols: bool) -> Result<(), Halt> {
        let mut known = Known { files: keeps_symbols.then(HashSet::new), ..Known::default() };
        self.0.describe(&mut known, &mut sink)?;
        self.0.journal = Some(Journal { sink, known });
        self.forbid_forks();
        Ok(())
    }
}

impl Kernel {
    pub fn begin_entry(&mut self, occasion: Occasion) -> Entry {
        self.guest.memory.watch();
        Entry { occasion, before: self.guest.cpu.state() }
    }

    /// Logs the work, unless it has changed nothing and answers no trap.
    pub fn end_entry(&mut self, entry: Entry) {
        let Some(mut journal) = self.journal.take() else { return };
        if let Err(halt) = self.log(&entry, &mut journal.known, &mut journal.sink) {
            self.halt = Some(halt);
        }
        self.journal = Some(journal);
    }

    fn log(&mut self, Entry { occasion, before }: &Entry, known: &mut Known, sink: Sink<'_>) -> Result<(), Halt> {
        let (changes, state) = (self.guest.memory.take_changes(), self.guest.cpu.state());
        let is_idle = changes == Some(Changes::default())
            && (before, known.current, known.threads.len())
                == (&state, self.threads.current().id, self.threads.all.len())
            && self.exit.is_none();
        let instructions = self.guest.instructions;
        match occasion {
            Occasion::Pause if is_idle => return Ok(()),
            Occasion::Pause => sink(Record::Pause { instructions }),
            Occasion::Trap => sink(Record::Trap { instructions, pc: before.pc(), digest: before.digest() }),
        }
        // Memory that was not watched is that of a new program.
        let Some(changes) = changes else { return self.describe(known, sink) };
        self.log_threads(known, sink);
        let registers = &self.guest.cpu.registers;
        if registers.has_flushed() {
            sink(Record::Flush { abandons: !registers.can_restore() });
        }
        log_memory(&mut self.guest.memory, &changes, sink)?;
        known.update(&self.space, sink);
        sink(Record::Registers(Box::new(state)));
        self.interrupted.into_iter().map(Record::Interrupt).chain(self.exit.map(Record::Exit)).for_each(sink);
        Ok(())
    }

    fn describe(&mut self, known: &mut Known, sink: Sink<'_>) -> Result<(), Halt> {
        let (instructions, width, is_dynamic) = (self.guest.instructions, self.width(), self.space.is_dynamic);
        let (windows, thread) = (self.launch.windows as u8, self.threads.all[0].id);
        sink(Record::Image { instructions, width, windows, thread, is_dynamic });
        *known = Known { current: thread, files: known.files.as_ref().map(|_| HashSet::new()), ..Known::default() };
        let memory = &mut self.guest.memory;
        log_memory(memory, &Changes { replaced: memory.mapped_ranges().collect(), ..Changes::default() }, sink)?;
        known.update(&self.space, sink);
        self.log_threads(known, sink);
        Ok(())
    }

    fn log_threads(&mut self, known: &mut Known, sink: Sink<'_>) {
        for index in 0..self.threads.all.len() {
            let thread = self.threads.all[index].id;
            if known.threads.insert(thread) {
                let cpu = self.threads.processor(index, &mut self.guest.cpu);
                sink(Record::Thread { thread, row: cpu.registers.row(), state: Box::new(cpu.state()) });
            }
        }
        let thread = self.threads.current().id;
        if std::mem::replace(&mut known.current, thread) != thread {
            sink(Record::Switch { thread });
        }
        if known.threads.len() > self.threads.all.len() {
            let alive = self.threads.all.iter().map(|thread| thread.id).collect();
            known.threads.difference(&alive).for_each(|&thread| sink(Record::Depart { thread }));
            known.threads = alive;
        }
    }
}

impl Known {
    fn update(&mut self, space: &AddressSpace, sink: Sink<'_>) {
        let AddressSpace { heap, stack, file_mappings, sources, .. } = space;
        let layout = Record::Layout { heap: heap.clone(), stack: stack.clone(), file_mappings: *file_mappings };
        if self.layout.as_ref() != Some(&layout) {
            sink(self.layout.insert(layout).clone());
        }
        if self.sources == *sources {
            return;
        }
        let old = std::mem::replace(&mut self.sources, sources.clone());
        let lacks = |map: &RangeMap<_, _>, (pages, source): (&Range<Address>, &Source)| {
            map.get_key_value(&pages.start) != Some((pages, source))
        };
        for (pages, _) in old.iter().filter(|&entry| lacks(sources, entry)) {
            sink(Record::Source { pages: pages.clone(), path: None, origin: Address(0) });
        }
        for (pages, Source { path, origin }) in sources.iter().filter(|&entry| lacks(&old, entry)) {
            let name = ByteBuf::from(path.as_os_str().as_bytes());
            if self.files.as_mut().is_some_and(|files| files.insert(path.clone())) {
                let contents =
                    space.contents.get(path).map(Cow::from).or_else(|| loader::read(path).ok().map(Cow::from));
                for bytes in contents.iter().flat_map(|contents| contents.chunks(PART)) {
                    sink(Record::Contents { path: name.clone(), bytes: ByteBuf::from(bytes) });
                }
            }
            sink(Record::Source { pages: pages.clone(), path: Some(name), origin: *origin });
        }
    }
}

fn log_memory(memory: &mut Memory, changes: &Changes, sink: Sink<'_>) -> Result<(), Halt> {
    let Changes { replaced, protected, written } = changes;
    if !(replaced.is_empty() && protected.is_empty()) && memory.has_aliases() {
        return Err(Halt::Aliases);
    }
    replaced.iter().try_for_each(|pages| log_contents(memory, pages, sink)).map_err(Halt::Unreadable)?;
    for Range { start, end } in written.iter().flat_map(|bytes| replaced.gaps(bytes)) {
        for address in (start.0..end.0).step_by(PAGE_SIZE as usize).map(Address) {
            let bytes = memory.bytes(address, PAGE_SIZE.min(end - address));
            let bytes = bytes.map_err(|_| Halt::Corrupt("one entry both writes a page and hides it"))?;
            sink(Record::Write { address, bytes: ByteBuf::from(bytes) });
        }
    }
    for (pages, protection) in replaced.union(protected).flat_map(|pages| memory.runs(&pages)) {
        sink(Record::Protect { pages, protection: protection.bits() });
    }
    Ok(())
}

fn log_contents(memory: &mut Memory, pages: &Range<Address>, sink: Sink<'_>) -> io::Result<()> {
    memory.gaps(pages.clone()).into_iter().for_each(|pages| sink(Record::Unmap { pages }));
    for (run, _) in memory.runs(pages) {
        sink(Record::Map { pages: run.clone(), is_shared: memory.is_shared(run.start) });
        memory.visit_pages(&run, &mut |address, bytes| sink(Record::Write { address, bytes: ByteBuf::from(bytes) }))?;
    }
    Ok(())
}
