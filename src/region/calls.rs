//! The calls of one function that are under way.
//!
//! Only a thread's outermost call is followed. It has returned when the thread is back at the return address with the
//! stack pointer that it came with, which holds through recursion and through tail calls both to and from the function.

use resparc_runtime::Address;
use resparc_runtime::cpu::{Register, Spot};
use resparc_runtime::linux::Process;
use resparc_uarch::machine::nearest;

use crate::Error;

/// The functions that can leave a frame without returning from it.
const UNWINDERS: [&str; 8] = [
    "longjmp",
    "_longjmp",
    "siglongjmp",
    "__longjmp_chk",
    "_Unwind_RaiseException",
    "_Unwind_Resume",
    "_Unwind_Resume_or_Rethrow",
    "_Unwind_ForcedUnwind",
];

pub(super) struct Calls {
    name: String,
    was_found: bool,
    /// The [`Process::file_mappings`] at which the symbols were last searched.
    mappings: u64,
    entries: Vec<Address>,
    /// The resolvers of that name, and the entries that they have chosen.
    resolvers: Vec<Address>,
    chosen: Vec<Address>,
    unwinders: Vec<Address>,
    open: Vec<Call>,
    resolving: Vec<Call>,
    breakpoints: Vec<Address>,
}

struct Call {
    thread: i32,
    /// After the delay slot, and after the word that follows it if a 32-bit function returns a structure.
    returns: [Address; 2],
    stack: Address,
    /// The stack pointer of an unwinder that is at work inside it.
    unwinder: Option<Address>,
}

impl Calls {
    pub fn new(name: &str, process: &Process) -> Self {
        let mut calls = Self {
            name: name.to_owned(),
            was_found: false,
            mappings: 0,
            entries: Vec::new(),
            resolvers: Vec::new(),
            chosen: Vec::new(),
            unwinders: Vec::new(),
            open: Vec::new(),
            resolving: Vec::new(),
            breakpoints: Vec::new(),
        };
        calls.observe(process, true);
        calls
    }

    pub fn check(&self, process: &Process) -> Result<(), Error> {
        if self.was_found {
            return Ok(());
        }
        let names = process.function_names();
        let nearest = nearest(&self.name, names.iter().map(String::as_str)).map(str::to_owned);
        Err(Error::NoFunction { name: self.name.clone(), nearest })
    }

    pub fn is_inside(&self) -> bool {
        !self.open.is_empty()
    }

    /// The blocks before which [`Self::observe`] must be called.
    pub fn breakpoints(&self) -> &[Address] {
        &self.breakpoints
    }

    /// Whether it must be called after every block, since nobody knows where an unwinder will land.
    pub fn needs_each_block(&self) -> bool {
        self.open.iter().any(|call| call.unwinder.is_some())
    }

    /// Looks at the thread that has just run. It must also be called after each trap.
    pub fn observe(&mut self, process: &Process, is_new_program: bool) {
        if is_new_program {
            (self.open, self.resolving, self.chosen) = Default::default();
        }
        if is_new_program || self.mappings != process.file_mappings() {
            self.search(process);
        }
        let (cpu, thread) = (&process.guest().cpu, process.current_thread());
        let Spot { pc, stack } = cpu.spot();
        let has_returned = |call: &Call| (call.thread, call.stack) == (thread, stack) && call.returns.contains(&pc);
        let is_alive = |call: &Call| process.threads().any(|other| other == call.thread);

        if self.resolving.iter().any(has_returned) {
            let entry = cpu.width.address(cpu.registers[Register::out(0)]);
            self.chosen.extend((!self.chosen.contains(&entry)).then_some(entry));
        }
        self.resolving.retain(|call| is_alive(call) && !has_returned(call));
        self.open.retain(|call| is_alive(call) && !has_returned(call));
        self.open.retain_mut(|call| call.thread != thread || call.survives(stack, self.unwinders.contains(&pc)));

        let enter = |calls: &mut Vec<Call>| {
            let returns = [8, 12].map(|past| cpu.width.address(cpu.registers[Register::LINK].wrapping_add(past)));
            if cpu.npc == pc + 4 && calls.iter().all(|call| call.thread != thread) {
                calls.push(Call { thread, returns, stack, unwinder: None });
            }
        };
        if self.entries.contains(&pc) || self.chosen.contains(&pc) {
            enter(&mut self.open);
        } else if self.resolvers.contains(&pc) {
            enter(&mut self.resolving);
        }
        self.choose_breakpoints(process.threads().count());
    }

    fn search(&mut self, process: &Process) {
        let functions = process.functions_named(&self.name);
        let entries = |resolvers| functions.iter().filter(|f| f.is_resolver == resolvers).map(|f| f.entry).collect();
        (self.entries, self.resolvers) = (entries(false), entries(true));
        self.unwinders = UNWINDERS.iter().flat_map(|name| process.functions_named(name)).map(|f| f.entry).collect();
        self.was_found |= !functions.is_empty();
        self.mappings = process.file_mappings();
    }

    fn choose_breakpoints(&mut self, threads: usize) {
        self.breakpoints.clone_from(&self.resolvers);
        self.breakpoints.extend(self.open.iter().chain(&self.resolving).flat_map(|call| call.returns));
        // With every thread inside, recursion need not stop.
        if self.open.len() < threads {
            self.breakpoints.extend(self.entries.iter().chain(&self.chosen));
        }
        if self.is_inside() {
            self.breakpoints.extend(&self.unwinders);
        }
    }
}

impl Call {
    /// Follows an unwinder in the call's thread, and tells whether the call's frame is still on the stack.
    fn survives(&mut self, stack: Address, enters_unwinder: bool) -> bool {
        match self.unwinder {
            Some(unwinder) if stack > unwinder => {
                self.unwinder = None;
                return stack < self.stack;
            }
            None if enters_unwinder => self.unwinder = Some(stack),
            _ => {}
        }
        true
    }
}
