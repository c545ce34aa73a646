//! The code of the tests for a plain hit.

use resparc_uarch::chain::{Guard, Guards, ShortcutGuard, layout};
use resparc_uarch::{Access, Side};

use super::section::{Condition, Jump, Section};

const WORD: i32 = size_of::<u64>() as i32;
/// The bytes of a shortcut.
const SHORTCUT: i32 = 2 * WORD;
/// The numbers of the registers that hold the addresses of tables. A C function keeps the first two.
const TABLE_REGISTERS: [u8; 5] = [15, 14, 8, 9, 10];
const KEPT_REGISTERS: usize = 2;

/// Whether an access that is tested reads or writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Load,
    Store,
}

/// The guards of some caches, and the registers from which code reaches their tables.
#[derive(Default)]
pub(super) struct GuardWriter {
    pub guards: Guards,
    /// The host address in each of [`TABLE_REGISTERS`].
    tables: Vec<usize>,
}

impl GuardWriter {
    pub fn new(guards: Guards) -> Self {
        let caches = [&guards.fetch, &guards.load].into_iter().chain(&guards.store).map(|guard| guard.sets);
        let blocking = guards.blocking.into_iter().flatten().map(|guard| guard.counter);
        let tlbs = [guards.itlb, guards.dtlb].into_iter().flatten().map(|guard| guard.counter);
        let mut tables = Vec::new();
        for table in blocking.chain(caches).chain(tlbs) {
            if !tables.contains(&table) {
                tables.push(table);
            }
        }
        assert!(tables.len() <= TABLE_REGISTERS.len(), "guards have at most three caches and two TLBs");
        Self { guards, tables }
    }

    /// Loads the registers of all tables.
    pub fn load_tables(&self, code: &mut Section) {
        self.load_tables_from(code, 0);
    }

    /// Loads those registers of tables that a C function may have changed.
    pub fn reload_tables(&self, code: &mut Section) {
        self.load_tables_from(code, KEPT_REGISTERS);
    }

    /// Tests and counts a fetch from `address`. Returns the branches that are taken unless it is a plain hit.
    pub fn fetch(&self, code: &mut Section, address: u64) -> Vec<Jump> {
        let guard = &self.guards.fetch;
        let number = address >> guard.line_shift;
        let offset = (number & guard.set_mask) as usize * guard.stride;
        let mut failures = Vec::new();
        failures.push(self.expect_word(code, guard.sets, offset, number << Guard::NUMBER_SHIFT | guard.flags));
        if let Some(guard) = self.guards.itlb {
            let (page, table) = (address >> guard.shift, self.register_of(guard.counter));
            let shortcut = ShortcutGuard::SHORTCUTS + (page & guard.mask) as usize * SHORTCUT as usize;
            failures.push(self.expect_word(code, guard.counter, shortcut, page));
            next_stamp(code, table);
            asm!(code; mov [Rq(table) + shortcut as i32 + WORD], rax);
        }
        asm!(code; inc QWORD [BYTE rbp + layout::HITS[0] as i8]);
        failures
    }

    /// Tests the fetch of an in-order core from `address`. Returns the branches that are taken unless it is a plain hit.
    pub fn instruction(&self, code: &mut Section, address: u32) -> Vec<Jump> {
        let guard = self.blocking(Side::Instructions);
        let table = self.register_of(guard.counter);
        let index = i32::try_from(u64::from(address) >> guard.shift & guard.mask).expect("a cache's size has 32 bits");
        let shortcut = ShortcutGuard::SHORTCUTS as i32 + index * SHORTCUT;
        let offset = (address % (1 << guard.shift)) as i32;
        // The key must lie between the start of the line and the address.
        asm!(code
            ; mov ecx, address as i32
            ; sub rcx, [Rq(table) + shortcut]
            ; cmp rcx, offset
        );
        let failure = code.branch_ahead(Condition::Above);
        next_stamp(code, table);
        asm!(code; mov [Rq(table) + shortcut + WORD], rax);
        vec![failure]
    }

    /// Tests the access in `rdi` of an in-order core whose data cache is on. Returns the branches that are taken unless it is a plain hit.
    pub fn data(&self, code: &mut Section) -> Vec<Jump> {
        let guard = self.blocking(Side::Data);
        asm!(code; shr rdi, (Access::ADDRESS_SHIFT + guard.shift) as i8; mov ecx, edi; shl rdi, guard.shift as i8);
        vec![self.take_shortcut(code, guard)]
    }

    /// Tests a routine's subject in a blocking cache, and keeps its arguments. Returns the branch that is taken unless it is a plain hit.
    pub fn subject(&self, code: &mut Section, side: Side) -> Jump {
        let guard = self.blocking(side);
        let table = self.register_of(guard.counter);
        match side {
            Side::Instructions => asm!(code; mov edi, esi),
            Side::Data => asm!(code; mov rdi, [rsi]; shr rdi, Access::ADDRESS_SHIFT as i8),
        }
        asm!(code
            ; mov edx, edi
            ; shr edx, guard.shift as i8
            ; and edx, guard.mask as i32
            ; shl edx, SHORTCUT.ilog2() as i8
            ; mov eax, edi
            ; and eax, (1 << guard.shift) - 1
            ; sub rdi, [BYTE Rq(table) + rdx + ShortcutGuard::SHORTCUTS as i8]
            ; cmp rdi, rax
        );
        let failure = code.branch_ahead(Condition::Above);
        next_stamp(code, table);
        asm!(code; mov [BYTE Rq(table) + rdx + ShortcutGuard::SHORTCUTS as i8 + WORD as i8], rax);
        failure
    }

    /// Whether the test of an access looks at the cycle.
    pub fn needs_cycle(&self, direction: Direction) -> bool {
        self.of(direction).iter().any(|guard| guard.must_have_arrived)
    }

    /// Tests and counts the access in `rdi`, at the cycle in `rdx`. Returns the branches that are taken unless it is a plain hit.
    pub fn access(&self, code: &mut Section, direction: Direction) -> Vec<Jump> {
        let mut failures = Vec::new();
        for guard in self.of(direction) {
            self.line(code, guard, &mut failures);
        }
        if let Some(guard) = self.guards.dtlb {
            asm!(code; shr rdi, (Access::ADDRESS_SHIFT + guard.shift) as i8; mov ecx, edi);
            failures.push(self.take_shortcut(code, guard));
        }
        asm!(code; inc QWORD [BYTE rbp + layout::HITS[1 + direction as usize] as i8]);
        failures
    }

    /// Stamps the shortcut for the number in `ecx`. Returns the branch that is taken instead, unless its key is that in `rdi`.
    fn take_shortcut(&self, code: &mut Section, guard: ShortcutGuard) -> Jump {
        let table = self.register_of(guard.counter);
        asm!(code
            ; and ecx, guard.mask as i32
            ; shl ecx, SHORTCUT.ilog2() as i8
            ; cmp rdi, [BYTE Rq(table) + rcx + ShortcutGuard::SHORTCUTS as i8]
        );
        let failure = code.branch_ahead(Condition::NotEqual);
        next_stamp(code, table);
        asm!(code; mov [BYTE Rq(table) + rcx + ShortcutGuard::SHORTCUTS as i8 + WORD as i8], rax);
        failure
    }

    fn blocking(&self, side: Side) -> ShortcutGuard {
        self.guards.blocking.expect("only an in-order core asks about blocking caches")[side as usize]
    }

    fn of(&self, direction: Direction) -> &[Guard] {
        match direction {
            Direction::Load => std::slice::from_ref(&self.guards.load),
            Direction::Store => &self.guards.store,
        }
    }

    /// Tests the first line in the set of the access in `rdi`.
    fn line(&self, code: &mut Section, guard: &Guard, failures: &mut Vec<Jump>) {
        let table = self.register_of(guard.sets);
        let mask = i32::try_from(guard.set_mask).expect("a cache's size has 32 bits");
        let stride = i32::try_from(guard.stride).expect("a cache has few ways");
        asm!(code
            ; mov rax, rdi
            ; shr rax, (Access::ADDRESS_SHIFT + guard.line_shift) as i8
            ; mov ecx, eax
            ; and ecx, mask
        );
        if guard.stride.is_power_of_two() {
            asm!(code; shl rcx, stride.ilog2() as i8);
        } else {
            asm!(code; imul rcx, rcx, stride);
        }
        asm!(code; shl rax, Guard::NUMBER_SHIFT as i8);
        if let flags @ 1.. = guard.flags & !guard.ignored {
            asm!(code; or rax, BYTE flags as i8);
        }
        asm!(code
            ; xor rax, [BYTE Rq(table) + rcx + 0]
            ; and rax, BYTE !guard.ignored as i8
        );
        failures.push(code.branch_ahead(Condition::NotEqual));
        if guard.must_have_arrived {
            asm!(code; cmp rdx, [BYTE Rq(table) + rcx + WORD as i8]);
            failures.push(code.branch_ahead(Condition::Below));
        }
    }

    /// Returns a branch that is taken unless the word at `offset` in a `table` is the `expected` one.
    fn expect_word(&self, code: &mut Section, table: usize, offset: usize, expected: u64) -> Jump {
        let table = self.register_of(table);
        match (i32::try_from(offset), i32::try_from(expected)) {
            (Ok(offset), Ok(expected)) => asm!(code; cmp QWORD [Rq(table) + offset], expected),
            (Ok(offset), Err(_)) => asm!(code; mov rax, QWORD expected as i64; cmp rax, [Rq(table) + offset]),
            (Err(_), _) => asm!(code
                ; mov rax, QWORD expected as i64
                ; mov rcx, QWORD offset as i64
                ; cmp rax, [BYTE Rq(table) + rcx + 0]
            ),
        }
        code.branch_ahead(Condition::NotEqual)
    }

    fn load_tables_from(&self, code: &mut Section, first: usize) {
        for (&table, register) in self.tables.iter().zip(TABLE_REGISTERS).skip(first) {
            asm!(code; mov Rq(register), QWORD table as i64);
        }
    }

    fn register_of(&self, table: usize) -> u8 {
        TABLE_REGISTERS[self.tables.iter().position(|&other| other == table).expect("each guard has its table")]
    }
}

/// Steps the counter of the shortcuts in the register `table`, and leaves its new value in `rax`.
fn next_stamp(code: &mut Section, table: u8) {
    asm!(code
        ; mov rax, [BYTE Rq(table) + 0]
        ; inc rax
        ; mov [BYTE Rq(table) + 0], rax
    );
}
