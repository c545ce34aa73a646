//! A stretch of the run as a log for the Konata viewer, in version 4 of its format.

use std::collections::{BTreeSet, VecDeque};
use std::fmt::{self, Write};

use resparc_runtime::code::{Listing, Resurrected};
use resparc_runtime::isa::Architecture;
use resparc_runtime::{Address, Guest, System};
use resparc_uarch::{Class, StageEvent, Transition};

use crate::Pipeview;

// The names of the stages. Konata draws its arrows between those that have an X.
const FETCHED: &str = "F";
const QUEUED: &str = "Q";
const EXECUTING: &str = "X";
const MISSING: &str = "Xm";
const AWAITING_STORE: &str = "Ws";
const AWAITING_MEMORY: &str = "Wm";
const COMPLETE: &str = "C";
/// The names that LEON3's manual has for the stages after fetch.
const IN_ORDER: [&str; 5] = ["De", "Ra", "Ex", "Me", "Xc"];

/// The code that is being timed: that of a running system, or resurrected code.
pub(crate) trait CodeSource {
    fn code(&self) -> &impl Listing;

    fn word_at(&self, pc: Address) -> Option<u32>;

    fn architecture(&self) -> Architecture;

    fn function_at(&self, pc: Address) -> Option<String>;
}

impl CodeSource for dyn System + '_ {
    fn code(&self) -> &impl Listing {
        &self.guest().code
    }

    /// Gives nothing for a word that has changed: stage events are read a few instructions late.
    fn word_at(&self, pc: Address) -> Option<u32> {
        let Guest { code, memory, .. } = self.guest();
        code.word(memory, pc, pc).filter(|&word| code.architecture.decode(word) == code.instruction(pc))
    }

    fn architecture(&self) -> Architecture {
        self.guest().code.architecture
    }

    fn function_at(&self, pc: Address) -> Option<String> {
        System::function_at(self, pc)
    }
}

impl CodeSource for Resurrected {
    fn code(&self) -> &impl Listing {
        self
    }

    fn word_at(&self, pc: Address) -> Option<u32> {
        self.word(pc).map(|word| word.bits)
    }

    fn architecture(&self) -> Architecture {
        self.architecture
    }

    fn function_at(&self, _: Address) -> Option<String> {
        None
    }
}

pub(super) struct Log {
    view: Pipeview,
    text: String,
    /// The cycle of the latest line.
    cycle: Option<u64>,
    /// The instructions that were fetched on the correct path.
    fetched: u64,
    /// The operations in flight, oldest first. An operation outside the view has no row.
    in_flight: VecDeque<Option<Row>>,
    /// The cycle at which each row that is executing completes, and its id.
    completions: BTreeSet<(u64, u64)>,
    rows: u64,
    retired: u64,
}

#[derive(Clone, Copy)]
struct Row {
    id: u64,
    stage: &'static str,
}

impl Log {
    pub fn new(view: Pipeview) -> Self {
        let (text, in_flight, completions) = ("Kanata\t0004\n".into(), VecDeque::new(), BTreeSet::new());
        Self { view, text, cycle: None, fetched: 0, in_flight, completions, rows: 0, retired: 0 }
    }

    /// The count of instructions from which the log needs stage events, unless it is complete.
    pub fn wanted(&self) -> Option<u64> {
        let is_done = self.fetched > self.end() && self.in_flight.iter().all(Option::is_none);
        (!is_done).then_some(self.view.start)
    }

    /// Tells the log that stage events start, after so many instructions and with so many operations in flight.
    pub fn join(&mut self, in_flight: usize, fetched: u64) {
        (self.in_flight, self.fetched) = (vec![None; in_flight].into(), fetched);
    }

    pub fn read(
        &mut self,
        &StageEvent { cycle, position, transition, .. }: &StageEvent,
        source: &(impl CodeSource + ?Sized),
    ) {
        if let Transition::Fetched { address, class, is_instruction, is_on_wrong_path } = transition {
            // A wrong path goes with the instruction before it.
            let number = self.fetched.saturating_sub(is_on_wrong_path.into());
            self.fetched += u64::from(is_instruction && !is_on_wrong_path);
            let row = (self.view.start..self.end()).contains(&number).then(|| {
                self.go_to(cycle);
                self.start_row(number, label(Address(address), (!is_instruction).then_some(class), source))
            });
            return self.in_flight.push_back(row);
        }
        if let Some(Row { id, .. }) = self.in_flight[position] {
            self.go_to(cycle);
            match transition {
                Transition::Needs(producer) => {
                    if let Some(producer) = self.in_flight[producer] {
                        self.line(format_args!("W\t{id}\t{}\t0", producer.id));
                    }
                }
                Transition::Entered(stage) => self.enter(position, Some(IN_ORDER[stage as usize])),
                Transition::Queued => self.enter(position, Some(QUEUED)),
                Transition::Issued { latency: 0, .. } => self.enter(position, Some(COMPLETE)),
                Transition::Issued { latency, missed } => {
                    self.enter(position, Some(if missed { MISSING } else { EXECUTING }));
                    self.completions.insert((cycle + u64::from(latency), id));
                }
                Transition::AwaitsStore => self.enter(position, Some(AWAITING_STORE)),
                Transition::AwaitsMemory => self.enter(position, Some(AWAITING_MEMORY)),
                Transition::Refetched => {
                    self.completions.retain(|&(_, other)| other != id);
                    self.enter(position, Some(FETCHED));
                }
                Transition::Retired | Transition::Squashed => {
                    let (serial, is_flush) = (self.retired, transition == Transition::Squashed);
                    self.enter(position, None);
                    self.line(format_args!("R\t{id}\t{serial}\t{}", u8::from(is_flush)));
                    self.retired += u64::from(!is_flush);
                }
                Transition::Fetched { .. } => {}
            }
        }
        if let Transition::Retired | Transition::Squashed = transition {
            self.in_flight.remove(position);
        }
    }

    pub fn finish(self) -> String {
        self.text
    }

    fn end(&self) -> u64 {
        self.view.start.saturating_add(self.view.length)
    }

    fn start_row(&mut self, number: u64, (label, function): (String, Option<String>)) -> Row {
        let id = self.rows;
        self.rows += 1;
        self.line(format_args!("I\t{id}\t{number}\t0\nL\t{id}\t0\t{label}"));
        if let Some(function) = function {
            self.line(format_args!("L\t{id}\t1\t{}", crate::printable(&function)));
        }
        self.line(format_args!("S\t{id}\t0\t{FETCHED}"));
        Row { id, stage: FETCHED }
    }

    /// Ends the stage of a row, and starts the `next`.
    fn enter(&mut self, position: usize, next: Option<&'static str>) {
        let Some(Row { id, stage }) = self.in_flight[position].filter(|row| Some(row.stage) != next) else { return };
        self.line(format_args!("E\t{id}\t0\t{stage}"));
        if let Some(stage) = next {
            self.line(format_args!("S\t{id}\t0\t{stage}"));
            self.in_flight[position] = Some(Row { id, stage });
        }
    }

    /// Moves on to `cycle`, past the completions up to and in it.
    fn go_to(&mut self, cycle: u64) {
        while let Some(&(time, id)) = self.completions.first().filter(|&&(time, _)| time <= cycle) {
            self.completions.pop_first();
            // A row that was squashed never completes.
            if let Some(position) = self.in_flight.iter().position(|row| row.is_some_and(|row| row.id == id)) {
                self.tick(time);
                self.enter(position, Some(COMPLETE));
            }
        }
        self.tick(cycle);
    }

    fn tick(&mut self, cycle: u64) {
        match self.cycle.replace(cycle) {
            None => self.line(format_args!("C=\t{cycle}")),
            Some(before) if before < cycle => self.line(format_args!("C\t{}", cycle - before)),
            Some(_) => {}
        }
    }

    fn line(&mut self, line: fmt::Arguments<'_>) {
        _ = writeln!(self.text, "{line}");
    }
}

/// The text of the instruction at `pc`, or of `further` work that it causes, and the name of its function.
fn label(pc: Address, further: Option<Class>, source: &(impl CodeSource + ?Sized)) -> (String, Option<String>) {
    let text =
        source.word_at(pc).map_or("(code that has changed)".into(), |word| source.architecture().disassemble(word, pc));
    let work = match further {
        None => "",
        Some(Class::Serial) => " [trap]",
        Some(Class::Store) => " [store]",
        Some(Class::None) => " [return from trap]",
        Some(_) => " [load]",
    };
    (format!("{:x}: {text}{work}", pc.0), source.function_at(pc))
}
