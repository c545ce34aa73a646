//! How far a program can run inside a test's own process, and have no side effects.

use resparc_runtime::interpreter::Interpreter;
use resparc_runtime::linux::{Launch, Process};
use resparc_runtime::loader::Program;
use resparc_runtime::{Engine, Guest, RunLimit, System, Trap};

/// An engine that interprets, and notes the first system call in place of making it.
struct UntilCall(bool);

impl Engine for UntilCall {
    fn run(&mut self, guest: &mut Guest, limit: RunLimit) -> Result<(), Trap> {
        let outcome = Interpreter { observer: () }.run(guest, limit);
        self.0 = matches!(outcome, Err(Trap::Software(0x10 | 0x6d)));
        if self.0 { Ok(()) } else { outcome }
    }

    fn yields(&self, _: bool) -> bool {
        true
    }
}

/// The instructions that `program` runs before its first system call.
pub fn instructions_before(program: Program) -> u64 {
    let mut process = Process::new(program, Launch::repeatable()).unwrap();
    let mut engine = UntilCall(false);
    while !engine.0 {
        assert_eq!(process.run(&mut engine, RunLimit::NEVER), None);
    }
    process.guest().instructions - 1
}
