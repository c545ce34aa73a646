//! The code that all chains share: the ways in and out, and the calls of helpers.
//!
//! A routine that answers a question takes its subject in `rsi`, its cycle in `rdx` and any further number in `rcx`. It returns the
//! answer in `rax`.

use resparc_uarch::Side;
use resparc_uarch::chain::{Helper, layout};

use super::guards::{Direction, GuardWriter};
use super::section::Section;

/// The place of each routine.
#[derive(Clone, Copy, Default)]
pub(super) struct Routines {
    /// The [`EntryPoint`](resparc_uarch::chain::EntryPoint).
    pub enter: u32,
    /// Returns the exit in `rcx`, with the answer in `rax`, the path in `dl` and the fork in `esi`.
    pub leave: u32,
    helpers: [u32; Helper::ALL.len()],
    guarded: [u32; 2],
    blocking: [u32; 2],
}

impl Routines {
    /// Writes the routines for code whose place 0 has the host address `base`.
    pub fn write(code: &mut Section, guards: &GuardWriter, base: usize) -> Self {
        let enter = code.here();
        asm!(code
            ; push rbx; push rbp; push r12; push r13; push r14; push r15
            // The stack stays aligned for a call.
            ; push rax
            ; mov rbp, rdi
            ; mov r12, rsi
            ; mov rbx, rdx
            ; mov r13, rcx
            ; mov ecx, r8d
            ; mov rax, QWORD base as i64
            ; add rax, rcx
            ; xor edx, edx
        );
        guards.load_tables(code);
        asm!(code; jmp rax);

        let leave = code.here();
        asm!(code
            ; mov [BYTE rbp + layout::EVENT as i8], r12
            ; mov [BYTE rbp + layout::ACCESS as i8], rbx
            ; mov [BYTE rbp + layout::NOW as i8], r13
            ; mov [BYTE rbp + layout::ANSWER as i8], rax
            ; mov [BYTE rbp + layout::FORK as i8], esi
            ; mov [BYTE rbp + layout::PATH as i8], dl
            ; mov rax, rcx
            ; pop rcx
            ; pop r15; pop r14; pop r13; pop r12; pop rbp; pop rbx
            ; ret
        );

        let helpers = Helper::ALL.map(|helper| {
            let start = align(code);
            asm!(code
                ; mov rdi, [BYTE rbp + layout::CACHES as i8]
                ; mov rax, QWORD helper.address() as i64
                ; push rax
                ; call rax
                ; pop rcx
            );
            guards.reload_tables(code);
            asm!(code; ret);
            start
        });
        let guarded = [Direction::Load, Direction::Store].map(|direction| {
            let start = align(code);
            asm!(code; mov rdi, [rsi]);
            let failures = guards.access(code, direction);
            asm!(code; xor eax, eax; ret);
            code.aim(&failures, helpers[helper_for(direction) as usize]);
            start
        });
        let mut blocking = [0; 2];
        if guards.guards.blocking.is_some() {
            blocking = [(Side::Instructions, Helper::Instruction), (Side::Data, Helper::Data)].map(|(side, helper)| {
                let start = align(code);
                let failure = guards.subject(code, side);
                asm!(code; xor eax, eax; ret);
                code.aim(&[failure], helpers[helper as usize]);
                start
            });
        }
        Self { enter, leave, helpers, guarded, blocking }
    }

    /// The routine that calls `helper`.
    pub fn helper(&self, helper: Helper) -> u32 {
        self.helpers[helper as usize]
    }

    /// The routine that tests an access for a plain hit, and else calls its helper.
    pub fn guarded(&self, direction: Direction) -> u32 {
        self.guarded[direction as usize]
    }

    /// The routine that tests for a plain hit in a blocking cache that is on, and else calls its helper. It needs no cycle.
    pub fn blocking(&self, side: Side) -> u32 {
        self.blocking[side as usize]
    }
}

/// The helper for an access that has failed its guards.
pub(super) fn helper_for(direction: Direction) -> Helper {
    match direction {
        Direction::Load => Helper::Load,
        Direction::Store => Helper::Store,
    }
}

/// Goes on at a place from which the host fetches best, and returns it.
fn align(code: &mut Section) -> u32 {
    code.reserve(code.here().next_multiple_of(32) - code.here());
    code.here()
}
