//! The code of a question.
//!
//! Where a chain expects a hit, hot code makes the tests for one, and cold code calls a helper if they fail. For any other answer, hot
//! code makes the call.

use resparc_uarch::chain::{Answer, Ask, Exit, Helper, Question, layout};
use resparc_uarch::{Access, Fill, Side};

use super::forks::{Fork, Key};
use super::guards::Direction;
use super::routines::helper_for;
use super::section::{Condition, Jump, Section};
use super::writer::Writer;

/// The arguments of a routine.
#[derive(Clone, Copy)]
struct Arguments {
    subject: Subject,
    cycle: Option<u32>,
    number: Option<u16>,
}

#[derive(Clone, Copy)]
enum Subject {
    Constant(u64),
    /// The access in this slot.
    Slot(i16),
}

/// The branches that leave the hot code of a question, and the call that each then needs.
type Detour = (Vec<Jump>, Helper, Arguments);

impl Writer {
    /// Writes a question of the step for the block at `address`. Any other answer than the expected one takes `exit`.
    pub fn ask(&mut self, ask: &Ask, address: u64, exit: Exit) {
        let plain = |subject, cycle| Arguments { subject, cycle: Some(cycle), number: None };
        let (helper, arguments) = match ask.question {
            Question::Fetch { cycle, offset } => {
                let address = address + u64::from(offset);
                let arguments = plain(Subject::Constant(address), cycle);
                if Answer::from(ask.answer) == Answer::Hit {
                    let failures = self.guards.fetch(&mut self.hot, address);
                    return self.rejoin([(failures, Helper::Fetch, arguments)], ask, exit);
                }
                (Helper::Fetch, arguments)
            }
            Question::Load { cycle, slot, older } => {
                let arguments = Arguments { subject: Subject::Slot(slot), cycle: Some(cycle), number: Some(older) };
                if let Some(suspicions) = self.search(ask, slot, older) {
                    let search = (suspicions, Helper::Search, arguments);
                    return match ask.answer.into() {
                        Answer::After(_) | Answer::Forward(_) => self.rejoin([search], ask, exit),
                        _ => self.access(Direction::Load, slot, cycle, Some(search), ask, exit),
                    };
                }
                (Helper::Search, arguments)
            }
            Question::Store { cycle, slot } => return self.access(Direction::Store, slot, cycle, None, ask, exit),
            Question::Prefetch { cycle, slot } => (Helper::Prefetch, plain(Subject::Slot(slot), cycle)),
            Question::StoreSet { cycle, site } => (Helper::StoreSet, plain(Subject::Constant(site.into()), cycle)),
            Question::Violation { cycle, load, store } => (
                Helper::Violation,
                Arguments { subject: Subject::Constant(load.into()), cycle: Some(cycle), number: Some(store) },
            ),
            Question::Instruction { address, fill } => {
                return self.ask_blocking(Subject::Constant(address.into()), fill, ask, exit);
            }
            Question::Data { slot, fill } => return self.ask_blocking(Subject::Slot(slot), fill, ask, exit),
            Question::Invalidate(side) => (Helper::Invalidate, plain(Subject::Constant(side as u64), 0)),
        };
        arguments.call(&mut self.hot, self.routines.helper(helper));
        self.expect(Key::Answer(ask.answer), exit, 0);
    }

    /// Asks a blocking cache about an instruction's address, or about an access.
    fn ask_blocking(&mut self, subject: Subject, fill: Fill, ask: &Ask, exit: Exit) {
        let arguments = Arguments { subject, cycle: None, number: Some(fill as u16) };
        let (side, helper) = match subject {
            Subject::Constant(_) => (Side::Instructions, Helper::Instruction),
            Subject::Slot(_) => (Side::Data, Helper::Data),
        };
        if Answer::from(ask.answer) == Answer::Hit && fill != Fill::Off {
            let failures = match subject {
                Subject::Constant(address) => self.guards.instruction(&mut self.hot, address as u32),
                Subject::Slot(slot) => {
                    read_access(&mut self.hot, RDI, slot.into());
                    self.guards.data(&mut self.hot)
                }
            };
            return self.rejoin([(failures, helper, arguments)], ask, exit);
        }
        let routine = if fill == Fill::Off { self.routines.helper(helper) } else { self.routines.blocking(side) };
        arguments.call(&mut self.hot, routine);
        self.expect(Key::Answer(ask.answer), exit, 0);
    }

    /// Asks the caches about an access. A load has been found not to be fed, unless it has left for a `search`.
    fn access(&mut self, direction: Direction, slot: i16, cycle: u32, search: Option<Detour>, ask: &Ask, exit: Exit) {
        let arguments = Arguments { subject: Subject::Slot(slot), cycle: Some(cycle), number: None };
        if Answer::from(ask.answer) == Answer::Hit && self.inlines_guards {
            read_access(&mut self.hot, RDI, slot.into());
            if self.guards.needs_cycle(direction) {
                read_cycle(&mut self.hot, cycle);
            }
            let failures = self.guards.access(&mut self.hot, direction);
            return self.rejoin(search.into_iter().chain([(failures, helper_for(direction), arguments)]), ask, exit);
        }
        arguments.call(&mut self.hot, self.routines.guarded(direction));
        if let Some(search) = search.filter(|(suspicions, ..)| !suspicions.is_empty()) {
            self.take_detour(search);
            self.cold.jump(self.hot.here());
        }
        self.expect(Key::Answer(ask.answer), exit, 0);
    }

    /// Tests that the stores in flight stand to the load in `slot` as the expected answer says. Returns the branches that are taken if
    /// they may not, or `None` if only a helper can tell.
    fn search(&mut self, ask: &Ask, slot: i16, older: u16) -> Option<Vec<Jump>> {
        let (code, guards) = (&mut self.hot, &self.guards.guards);
        let feeder = match ask.answer.into() {
            Answer::After(_) if guards.forwards => return None,
            Answer::After(distance) | Answer::Forward(distance) => Some(distance),
            _ => None,
        };
        let clear = feeder.map_or(older.into(), |distance| distance - 1);
        let is_beyond_mask = clear > u16::BITS;
        let mut stores = ask.stores & !u16::MAX.unbounded_shl(clear);
        let mut suspicions = Vec::new();
        if guards.has_clearances && (is_beyond_mask || stores != 0) {
            asm!(code; cmp DWORD [rbx + offset_of_slot(slot.into()) + layout::TO_CLEARANCE as i32], clear as i32);
            suspicions.push(code.branch_ahead(Condition::Below));
            stores = 0;
        } else if is_beyond_mask {
            return None;
        }
        if stores != 0 || feeder.is_some() {
            read_extent(code, slot);
        }
        for distance in (1..=u16::BITS).filter(|distance| stores >> (distance - 1) & 1 != 0) {
            test_overlap(code, i32::from(slot) - distance as i32);
            suspicions.push(code.branch_ahead(Condition::Below));
        }
        if let Some(distance) = feeder {
            test_overlap(code, i32::from(slot) - distance as i32);
            suspicions.push(code.branch_ahead(Condition::AboveOrEqual));
        }
        if feeder.is_some() && guards.forwards {
            // The store must end no sooner than the load, and start no later.
            asm!(code; cmp ecx, eax);
            suspicions.push(code.branch_ahead(Condition::Below));
            asm!(code; add ecx, eax; cmp ecx, edx);
            suspicions.push(code.branch_ahead(Condition::AboveOrEqual));
        }
        Some(suspicions)
    }

    /// Writes the cold code of `detours`, which comes back to the end of the hot code if it gets the expected answer after all.
    fn rejoin(&mut self, detours: impl IntoIterator<Item = Detour>, ask: &Ask, exit: Exit) {
        let mut to_test = Vec::new();
        let mut detours = detours.into_iter().filter(|(jumps, ..)| !jumps.is_empty()).peekable();
        while let Some(detour) = detours.next() {
            self.take_detour(detour);
            if detours.peek().is_some() {
                to_test.push(self.cold.jump(0));
            }
        }
        self.cold.aim(&to_test, self.cold.here());
        Key::Answer(ask.answer).test(&mut self.cold);
        let jump = self.cold.branch_ahead(Condition::NotEqual);
        self.cold.jump(self.hot.here());
        self.cold.aim(&[jump], self.cold.here());
        self.exit(exit, Fork { jump, alternatives: 1 });
    }

    fn take_detour(&mut self, (jumps, helper, arguments): Detour) {
        self.hot.aim(&jumps, self.cold.here());
        arguments.call(&mut self.cold, self.routines.helper(helper));
    }
}

impl Arguments {
    fn call(self, code: &mut Section, routine: u32) {
        match self.subject {
            Subject::Constant(word) => match u32::try_from(word) {
                Ok(short) => asm!(code; mov esi, short as i32),
                Err(_) => asm!(code; mov rsi, QWORD word as i64),
            },
            Subject::Slot(slot) => match i8::try_from(offset_of_slot(slot.into())) {
                Ok(near) => asm!(code; lea rsi, [BYTE rbx + near]),
                Err(_) => asm!(code; lea rsi, [rbx + offset_of_slot(slot.into())]),
            },
        }
        if let Some(cycle) = self.cycle {
            read_cycle(code, cycle);
        }
        if let Some(number) = self.number {
            asm!(code; mov ecx, number.into());
        }
        code.call(routine);
    }
}

const RCX: u8 = 1;
const RDI: u8 = 7;

fn offset_of_slot(slot: i32) -> i32 {
    slot * size_of::<Access>() as i32
}

/// Puts the access in `slot` in the `register` with this number.
fn read_access(code: &mut Section, register: u8, slot: i32) {
    match i8::try_from(offset_of_slot(slot)) {
        Ok(near) => asm!(code; mov Rq(register), [BYTE rbx + near]),
        Err(_) => asm!(code; mov Rq(register), [rbx + offset_of_slot(slot)]),
    }
}

/// Puts this `cycle` of the step in `rdx`.
fn read_cycle(code: &mut Section, cycle: u32) {
    match i8::try_from(cycle) {
        Ok(soon) => asm!(code; lea rdx, [BYTE r13 + soon]),
        Err(_) => asm!(code; lea rdx, [r13 + cycle as i32]),
    }
}

/// Puts the end of the load in `slot` in `rdi`, and one less than its size in `rax`.
fn read_extent(code: &mut Section, slot: i16) {
    read_access(code, RDI, slot.into());
    asm!(code
        ; movzx eax, dil
        ; shr eax, 1
        ; shr rdi, Access::ADDRESS_SHIFT as i8
        ; add rdi, rax
        ; dec eax
    );
}

/// Sets the carry if the access in `slot` shares a byte with the load whose [extent](read_extent) was read. `rcx` is then the distance
/// from the load's first byte to the other's last, and `rdx` one less than the sum of their sizes.
fn test_overlap(code: &mut Section, slot: i32) {
    read_access(code, RCX, slot);
    asm!(code
        ; movzx edx, cl
        ; shr edx, 1
        ; shr rcx, Access::ADDRESS_SHIFT as i8
        ; add edx, eax
        ; sub rcx, rdi
        ; add rcx, rdx
    );
}
