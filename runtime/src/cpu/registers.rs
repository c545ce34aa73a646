//! The integer registers and their windows.
//!
//! The windows lie in a row rather than a ring, so that the current one is always contiguous and `save` and `restore`
//! only move an index. The row is much longer than the processor has windows; when the resident ones reach an end of
//! it, they slide back to the middle.

use std::ops::{Index, Range};

use crate::memory::{Access, Memory};
use crate::{Address, Trap, Width};

/// One of the 32 integer registers that an instruction can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Register(u8);

impl Register {
    /// `%g0`, which reads as zero.
    pub const ZERO: Self = Self::global(0);
    /// `%sp`.
    pub const STACK: Self = Self::out(6);
    /// `%o7`, where `call` leaves its own address.
    pub const LINK: Self = Self::out(7);
    /// `%fp`.
    pub const FRAME: Self = Self::input(6);

    /// The register that the low five bits of `field` name.
    pub const fn new(field: u8) -> Self {
        Self(field & 31)
    }

    /// `%g0` to `%g7`.
    pub const fn global(n: u8) -> Self {
        Self::new(n)
    }

    /// `%o0` to `%o7`.
    pub const fn out(n: u8) -> Self {
        Self::new(8 + n)
    }

    /// `%l0` to `%l7`.
    pub const fn local(n: u8) -> Self {
        Self::new(16 + n)
    }

    /// `%i0` to `%i7`.
    pub const fn input(n: u8) -> Self {
        Self::new(24 + n)
    }

    /// The register's number, from 0 to 31.
    pub const fn number(self) -> u8 {
        self.0
    }

    /// Whether `save` and `restore` change what this name stands for.
    #[inline]
    pub const fn is_windowed(self) -> bool {
        self.0 >= 8
    }

    /// The odd register of the pair that this one starts.
    pub const fn partner(self) -> Self {
        Self(self.0 | 1)
    }
}

/// Where in memory a window's `%l` and `%i` registers go when it is spilled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveArea {
    /// The address of `%l0`.
    pub start: Address,
    /// The size of each register in the area.
    pub word: Width,
}

impl SaveArea {
    /// What a 64-bit stack pointer is short of the address that it stands for.
    pub const STACK_BIAS: u64 = 2047;

    /// What a stack pointer of this width is short of its address.
    pub fn bias(width: Width) -> u64 {
        if width == Width::Bits64 { Self::STACK_BIAS } else { 0 }
    }

    /// The area of the window whose `%sp` is `stack`. A 32-bit process marks a wide frame with an odd pointer.
    pub fn at(stack: u64, width: Width) -> Self {
        if width == Width::Bits64 || stack & 1 == 1 {
            Self { start: width.address(stack.wrapping_add(Self::STACK_BIAS)), word: Width::Bits64 }
        } else {
            Self { start: width.address(stack), word: Width::Bits32 }
        }
    }

    /// The area's size in bytes.
    pub const fn size(self) -> u64 {
        STEP as u64 * self.word.bytes()
    }

    /// The address of each register in the area.
    pub fn words(self) -> impl Iterator<Item = Address> {
        (0..STEP as u64).map(move |n| self.start + n * self.word.bytes())
    }

    /// Tells whether the whole area allows `access`.
    pub fn check(self, memory: &Memory, access: Access) -> Result<(), Trap> {
        self.check_alignment()?;
        Ok(memory.check(self.start, self.size(), access)?)
    }

    fn check_alignment(self) -> Result<(), Trap> {
        if self.start.is_aligned(self.word.bytes()) { Ok(()) } else { Err(Trap::Misaligned(self.start)) }
    }
}

/// The registers by which one window is offset from the next.
pub(super) const STEP: usize = 16;
/// The slots in the register file: the globals, and then the row of windows.
pub(super) const FILE: usize = 1024;
/// The highest position of a window. The lowest is 0, where its `%o` registers follow the globals.
pub(super) const TOP: usize = FILE - 32;

/// The globals and the resident windows.
#[derive(Clone, Debug)]
#[repr(C)]
pub struct Registers {
    pub(super) position: Position,
    /// The distance from the oldest resident window to the newest when all windows are in use.
    pub(super) span: usize,
    pub(super) file: [u64; FILE],
    pub(super) was_flushed: bool,
    /// How the windows of a bare processor lie in the row.
    pub(super) ring: Option<Ring>,
}

/// Where the [ring](super::ring) of a bare processor lies in the row, and which of its windows are invalid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ring {
    /// The position of the lowest window.
    pub low: usize,
    /// The number of the lowest window.
    pub first: usize,
    /// `%wim`.
    pub invalid: u32,
}

/// Which part of the file is in use. Register `r` of the window at position `w` is `file[w + r]`.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub(crate) struct Position {
    pub(super) current: usize,
    /// The oldest resident window: `restore` needs a fill here.
    pub(super) oldest: usize,
    /// The position at which `save` needs a spill or a slide.
    pub(super) floor: usize,
}

/// The 32 registers that instructions can name, and where they lie in the file.
#[derive(Debug)]
pub(crate) struct View {
    position: Position,
    globals: [u64; 8],
    window: [u64; 24],
}

impl Registers {
    /// The numbers of windows that the architecture allows.
    pub const WINDOWS: std::ops::RangeInclusive<usize> = 3..=32;

    /// Zeroed registers with `windows` windows, of which the trap handlers keep one for themselves.
    pub fn new(windows: usize) -> Self {
        assert!(Self::WINDOWS.contains(&windows));
        let position = Position { current: TOP, ..Position::default() };
        let mut registers =
            Self { position, span: (windows - 2) * STEP, file: [0; FILE], was_flushed: true, ring: None };
        registers.set_oldest(TOP);
        registers
    }

    /// Writes a register. A write to `%g0` is lost.
    #[inline]
    pub fn set(&mut self, register: Register, value: u64) {
        self.file[self.slot(register)] = value;
        self.file[0] = 0;
    }

    /// `%g1` to `%g7`.
    #[inline]
    pub(crate) fn globals(&self) -> &[u64] {
        &self.file[1..8]
    }

    /// `%o0` to `%o7`.
    #[inline]
    pub(crate) fn outs(&self) -> &[u64] {
        &self.file[self.slot(Register::out(0))..][..8]
    }

    /// Writes every window but the current one to the stack, as `flushw` does.
    pub fn flush(&mut self, memory: &mut Memory) -> Result<(), Trap> {
        self.was_flushed = true;
        while self.can_restore() {
            self.spill(memory)?;
        }
        Ok(())
    }

    /// Copies the current window's `%l` and `%i` registers to its save area.
    pub fn store_current(&self, memory: &mut Memory) -> Result<(), Trap> {
        self.store(self.position.current, memory)
    }

    /// Reloads the current window's `%l` and `%i` registers from its save area, and forgets all older windows.
    pub fn load_current(&mut self, memory: &Memory) -> Result<(), Trap> {
        self.was_flushed = true;
        self.load(self.position.current, memory)
    }

    /// The save area of each resident window but the current one, the oldest first. The windows of a ring have none.
    pub fn resident_areas(&self, width: Width) -> impl Iterator<Item = SaveArea> {
        let Position { current, oldest, .. } = self.position;
        (current + STEP..oldest + STEP)
            .step_by(STEP)
            .rev()
            .filter(|_| !self.is_ring())
            .map(move |window| self.save_area(window, width))
    }

    /// Whether the windows are new, or the kernel has flushed them, since the last call.
    pub(crate) fn take_flush(&mut self) -> bool {
        std::mem::take(&mut self.was_flushed)
    }

    /// What [`Self::take_flush`] would return, without resetting that.
    pub(crate) fn has_flushed(&self) -> bool {
        self.was_flushed
    }

    /// Forgets all windows but the current one.
    pub(crate) fn abandon_callers(&mut self) {
        self.set_oldest(self.position.current);
    }

    /// Spills the resident windows that the processor has no room for.
    pub(super) fn spill_surplus(&mut self, memory: &mut Memory) -> Result<(), Trap> {
        while self.position.oldest - self.position.current > self.span {
            self.spill(memory)?;
        }
        Ok(())
    }

    #[inline]
    fn slot(&self, register: Register) -> usize {
        let base = if register.is_windowed() { self.position.current } else { 0 };
        (base + usize::from(register.0)) % FILE
    }

    /// Every slot of the register file.
    #[inline]
    pub(crate) fn slots(&self) -> &[u64] {
        &self.file
    }

    #[inline]
    pub(crate) fn slots_mut(&mut self) -> &mut [u64] {
        &mut self.file
    }

    #[inline]
    pub(crate) fn view(&self) -> View {
        let window = &self.file[self.position.current + 8..][..24];
        View {
            position: self.position,
            globals: std::array::from_fn(|n| self.file[n]),
            window: std::array::from_fn(|n| window[n]),
        }
    }

    #[inline]
    pub(crate) fn set_view(&mut self, view: &View) {
        self.position = view.position;
        self.file[..8].copy_from_slice(&view.globals);
        self.file[view.position.current + 8..][..24].copy_from_slice(&view.window);
    }

    /// Whether the caller's window is resident.
    #[inline]
    pub(crate) fn can_restore(&self) -> bool {
        self.position.current != self.position.oldest
    }

    /// Whether the windows form a ring, and so never spill.
    #[inline]
    pub(crate) fn is_ring(&self) -> bool {
        self.ring.is_some()
    }

    /// Whether a window is free.
    #[inline]
    pub(crate) fn can_save(&self) -> bool {
        self.position.oldest - self.position.current < self.span
    }

    /// Whether the resident windows touch an end of the row, in the direction of `save` or of `restore`.
    #[inline]
    pub(crate) fn at_end(&self, saving: bool) -> bool {
        self.position.current == if saving { 0 } else { TOP }
    }

    /// The slots that come into view with a `save` or a `restore`.
    #[inline]
    pub(crate) fn next_slots(&self, saving: bool) -> Range<usize> {
        let start = if saving { self.position.current - 8 } else { self.position.current + 32 };
        start..start + STEP
    }

    /// Moves to the next window or to the previous one, which must be free or resident.
    #[inline]
    pub(crate) fn rotate(&mut self, saving: bool) {
        let current = self.position.current;
        self.position.current = if saving { current - STEP } else { current + STEP };
    }

    /// Moves the resident windows to the middle of the row.
    pub(crate) fn slide(&mut self) {
        let Position { current, oldest, .. } = self.position;
        let target = ((TOP - (oldest - current)) / 2).next_multiple_of(STEP);
        self.file.copy_within(current + 8..oldest + 32, target + 8);
        self.position.current = target;
        self.set_oldest(target + (oldest - current));
    }

    /// The save area that [`Self::spill`] would write.
    pub(crate) fn spill_area(&self, width: Width) -> SaveArea {
        self.save_area(self.position.oldest, width)
    }

    /// The save area that [`Self::fill`] would read.
    pub(crate) fn fill_area(&self, width: Width) -> SaveArea {
        self.save_area(self.position.oldest + STEP, width)
    }

    /// Moves the oldest resident window to the stack.
    pub(crate) fn spill(&mut self, memory: &mut Memory) -> Result<(), Trap> {
        self.store(self.position.oldest, memory)?;
        self.set_oldest(self.position.oldest - STEP);
        Ok(())
    }

    /// Brings the newest spilled window back from the stack.
    pub(crate) fn fill(&mut self, memory: &Memory) -> Result<(), Trap> {
        self.load(self.position.oldest + STEP, memory)
    }

    pub(super) fn set_oldest(&mut self, oldest: usize) {
        self.position.oldest = oldest;
        self.position.floor = oldest.saturating_sub(self.span);
    }

    fn save_area(&self, window: usize, width: Width) -> SaveArea {
        SaveArea::at(self.file[window + usize::from(Register::STACK.0)], width)
    }

    fn store(&self, window: usize, memory: &mut Memory) -> Result<(), Trap> {
        let area = self.save_area(window, memory.width());
        area.check_alignment()?;
        let bytes = memory.bytes_mut(area.start, area.size())?;
        let values = self.file[window + 16..window + 32].iter();
        match area.word {
            Width::Bits32 => values.zip(bytes.as_chunks_mut().0).for_each(|(v, to)| *to = (*v as u32).to_be_bytes()),
            Width::Bits64 => values.zip(bytes.as_chunks_mut().0).for_each(|(v, to)| *to = v.to_be_bytes()),
        }
        Ok(())
    }

    /// Reads `window` from the stack, and makes it the oldest resident one.
    fn load(&mut self, window: usize, memory: &Memory) -> Result<(), Trap> {
        let area = self.save_area(window, memory.width());
        area.check_alignment()?;
        let bytes = memory.bytes(area.start, area.size())?;
        let values = self.file[window + 16..window + 32].iter_mut();
        match area.word {
            Width::Bits32 => {
                values.zip(bytes.as_chunks().0).for_each(|(v, from)| *v = u32::from_be_bytes(*from).into())
            }
            Width::Bits64 => values.zip(bytes.as_chunks().0).for_each(|(v, from)| *v = u64::from_be_bytes(*from)),
        }
        self.set_oldest(window);
        Ok(())
    }
}

impl Index<Register> for Registers {
    type Output = u64;

    #[inline]
    fn index(&self, register: Register) -> &u64 {
        &self.file[self.slot(register)]
    }
}
