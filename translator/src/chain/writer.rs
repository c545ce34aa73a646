//! The code of one chain, before it is installed.

use resparc_uarch::chain::{Chain, Code, End, Exit, Start, layout};
use resparc_uarch::{Access, Event};

use super::forks::{Fork, HASH_FACTOR, IN_TABLE, Key, LIST_LENGTH, TABLE_BITS, TEST_SIZE, UNHASHED, UNLISTED};
use super::guards::GuardWriter;
use super::routines::Routines;
use super::section::{Condition, JUMP_SIZE, Jump, Section};

/// The code that is about to be installed, and what it needs to know of the caches.
#[derive(Default)]
pub(super) struct Writer {
    /// What runs while all goes as expected.
    pub hot: Section,
    /// The calls for what fails a guard, the lists of alternatives, and the exits.
    pub cold: Section,
    /// A further test in a list.
    pub patch: Section,
    /// An installed jump, and its new target.
    pub redirection: Option<(Jump, u32)>,
    pub guards: GuardWriter,
    pub routines: Routines,
    /// Whether each access has its own copy of the guards. With a TLB they are so long that a call costs less than the space.
    pub inlines_guards: bool,
}

impl Writer {
    /// Drops what was written, and goes on at these places.
    pub fn restart(&mut self, hot: u32, cold: u32) {
        self.hot.restart(hot);
        self.cold.restart(cold);
        self.patch.restart(0);
        self.redirection = None;
    }

    /// Writes a chain. Its hot code ends with the jump to the next configuration.
    pub fn chain(&mut self, &Chain { configuration, event, start, ref asks, ref end }: &Chain) {
        match start {
            Start::Configuration => self.expect(Key::Event(event), Exit::Event(configuration), 0),
            Start::Event(fork) => self.attach(fork.into(), Key::Event(event), Exit::Event(configuration)),
            Start::Answer(fork, question, answer) => {
                self.attach(fork.into(), Key::Answer(answer), Exit::Answer(configuration, question));
            }
        }
        for ask in asks {
            self.ask(ask, event.address(), Exit::Answer(configuration, ask.number));
        }
        self.end(end);
    }

    /// Goes on in hot code if `key` applies, and else takes `exit`. So many alternatives have been tested `earlier`.
    pub fn expect(&mut self, key: Key, exit: Exit, earlier: u32) {
        key.test(&mut self.hot);
        let jump = self.hot.branch(Condition::NotEqual, self.cold.here());
        self.exit(exit, Fork { jump, alternatives: earlier + 1 });
    }

    /// Makes the hot code that follows one more alternative at `fork`, for `key`. All others still take `exit`.
    fn attach(&mut self, fork: Fork, key: Key, exit: Exit) {
        if let (Key::Event(event), UNHASHED) = (key, fork.alternatives) {
            self.aim_installed(fork.jump, self.cold.here());
            self.table(event, exit);
            return self.expect(key, exit, IN_TABLE);
        }
        let is_in_table = matches!(key, Key::Event(_)) && fork.alternatives >= IN_TABLE;
        let Some(listed) = fork.alternatives.checked_sub(UNLISTED).filter(|_| !is_in_table) else {
            self.aim_installed(fork.jump, self.hot.here());
            return self.expect(key, exit, fork.alternatives);
        };
        if listed.is_multiple_of(LIST_LENGTH) {
            self.patch.restart(self.cold.here());
            self.cold.reserve(LIST_LENGTH * TEST_SIZE + JUMP_SIZE);
            self.aim_installed(fork.jump, self.patch.start);
        } else {
            self.patch.restart(fork.jump.0 - JUMP_SIZE);
        }
        key.test(&mut self.patch);
        self.patch.branch(Condition::Equal, self.hot.here());
        let jump = self.patch.jump(self.cold.here());
        self.exit(exit, Fork { jump, alternatives: fork.alternatives + 1 });
    }

    /// Writes a table, and the cold code that picks its slot. That of `event` leads to the hot code that follows, and the others take `exit`.
    fn table(&mut self, event: Event, exit: Exit) {
        /// The bytes of the addition and the jump that follow the load of the table's address.
        const TO_TABLE: i32 = 5;
        const _: () = assert!(JUMP_SIZE == 5, "the index is scaled by this");
        asm!(self.cold
            ; mov rax, QWORD HASH_FACTOR as i64
            ; imul rax, [r12]
            ; shr rax, (u64::BITS - TABLE_BITS) as i8
            ; lea eax, [rax + rax * 4]
            ; lea rcx, [rip + TO_TABLE]
            ; add rcx, rax
            ; jmp rcx
        );
        let first = Jump(self.cold.here() + JUMP_SIZE);
        let missing = self.cold.here() + (JUMP_SIZE << TABLE_BITS);
        let own = event.bits().wrapping_mul(HASH_FACTOR) >> (u64::BITS - TABLE_BITS);
        for slot in 0..1 << TABLE_BITS {
            self.cold.jump(if slot == own { self.hot.here() } else { missing });
        }
        asm!(self.cold
            ; mov rcx, QWORD exit.bits() as i64
            ; lea esi, [rax + (IN_TABLE * Code::LIMIT + first.0 % Code::LIMIT) as i32]
        );
        self.cold.jump(self.routines.leave);
    }

    /// Writes the cold code that returns `exit`, with the `fork` that leads to it.
    pub fn exit(&mut self, exit: Exit, Fork { jump, alternatives }: Fork) {
        asm!(self.cold
            ; mov rcx, QWORD exit.bits() as i64
            ; mov esi, (alternatives * Code::LIMIT + jump.0 % Code::LIMIT) as i32
        );
        self.cold.jump(self.routines.leave);
    }

    /// Has a `jump` that is installed lead to `target`, once this code is installed too.
    pub fn aim_installed(&mut self, jump: Jump, target: u32) {
        self.redirection = Some((jump, target));
    }

    /// Ends the hot code with a jump that leaves for the `configuration`, until it is linked.
    pub fn unlinked(&mut self, configuration: u32) {
        let jump = self.hot.jump(self.cold.here());
        self.exit(Exit::Unlinked(configuration), Fork { jump, alternatives: 0 });
    }

    fn end(&mut self, &End { advance, counter, next, code }: &End) {
        const R13: u8 = 13;
        const RBX: u8 = 3;
        asm!(self.hot; inc QWORD [rbp + layout::VISITS as i32 + size_of::<u64>() as i32 * counter as i32]);
        self.add(R13, advance.cycles as i32);
        self.add(RBX, size_of::<Access>() as i32 * i32::from(advance.accesses));
        asm!(self.hot; add r12, BYTE size_of::<Event>() as i8);
        match advance.path.bits() {
            0 => asm!(self.hot; xor edx, edx),
            path => asm!(self.hot; mov dl, path as i8),
        }
        if advance.path.recovered() {
            const MOVE_SIZE: u32 = 5;
            let exit = u32::try_from(Exit::Stopped(next).bits()).expect("this exit is only its configuration");
            let resumption = self.hot.here() + 2 * MOVE_SIZE + JUMP_SIZE;
            asm!(self.hot; mov ecx, exit as i32; mov eax, resumption as i32);
            self.hot.jump(self.routines.leave);
            debug_assert_eq!(self.hot.here(), resumption);
        }
        match code {
            Some(code) => _ = self.hot.jump(code.0.get()),
            None => self.unlinked(next),
        }
    }

    /// Adds `amount` to the `register` with this number.
    fn add(&mut self, register: u8, amount: i32) {
        match i8::try_from(amount) {
            Ok(0) => {}
            Ok(small) => asm!(self.hot; add Rq(register), BYTE small),
            Err(_) => asm!(self.hot; add Rq(register), amount),
        }
    }
}
