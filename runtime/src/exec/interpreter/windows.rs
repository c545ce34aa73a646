//! `save`, `restore` and `flushw`, with the spills and fills that the kernel's trap handlers would make.

use super::Executor;
use crate::cpu::{Register, SaveArea};
use crate::memory::Access;
use crate::{Address, MicroOps, Observer, Trap};

impl<O: Observer> Executor<'_, O> {
    #[inline]
    pub(super) fn save(&mut self, pc: Address) -> Result<(), Trap> {
        if self.cpu.registers.is_ring() {
            return self.turn(true);
        }
        if !self.cpu.registers.can_save() {
            self.spill(pc)?;
        }
        self.report_rotation();
        self.make_way(true);
        self.cpu.registers.rotate(true);
        Ok(())
    }

    #[inline]
    pub(super) fn restore(&mut self, pc: Address) -> Result<(), Trap> {
        if self.cpu.registers.is_ring() {
            return self.turn(false);
        }
        self.make_way(false);
        if !self.cpu.registers.can_restore() {
            self.fill(pc)?;
        }
        self.report_rotation();
        self.cpu.registers.rotate(false);
        Ok(())
    }

    pub(super) fn flush_windows(&mut self, pc: Address) -> Result<(), Trap> {
        while self.cpu.registers.can_restore() {
            self.spill(pc)?;
        }
        self.report_rotation();
        Ok(())
    }

    /// Rotates the windows of a bare processor, which traps where any other would spill or fill.
    fn turn(&mut self, saving: bool) -> Result<(), Trap> {
        let frame = SaveArea::at(self.cpu.registers[Register::FRAME], self.cpu.width);
        self.cpu.registers.turn(saving)?;
        self.observer.rotate(frame);
        Ok(())
    }

    #[inline(always)]
    fn report_rotation(&mut self) {
        self.observer.rotate(SaveArea::at(self.cpu.registers[Register::FRAME], self.cpu.width));
    }

    /// Ensures that the register file has slots for the next window, and tells the observer which they are.
    #[inline]
    fn make_way(&mut self, saving: bool) {
        let registers = &mut self.cpu.registers;
        if registers.at_end(saving) {
            self.observer.will_expose(0, registers.slots());
            registers.slide();
        }
        let next = registers.next_slots(saving);
        self.observer.will_expose(next.start, &registers.slots()[next]);
    }

    #[inline(never)]
    fn spill(&mut self, pc: Address) -> Result<(), Trap> {
        let area = self.cpu.registers.spill_area(self.cpu.width);
        area.words().try_for_each(|word| self.observer.will_store(self.memory, word, area.word.bytes()))?;
        self.cpu.registers.spill(self.memory)?;
        self.report(pc, MicroOps::Spill, Access::Write, area);
        Ok(())
    }

    #[inline(never)]
    fn fill(&mut self, pc: Address) -> Result<(), Trap> {
        let area = self.cpu.registers.fill_area(self.cpu.width);
        self.cpu.registers.fill(self.memory)?;
        self.report(pc, MicroOps::Fill, Access::Read, area);
        Ok(())
    }

    fn report(&mut self, pc: Address, sequence: MicroOps, access: Access, area: SaveArea) {
        self.observer.micro_ops(self.start, pc, sequence);
        area.words().for_each(|word| self.observer.access(access, word, area.word.bytes()));
    }
}
