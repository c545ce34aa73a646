//! The templates of loads and stores. Each checks the alignment and the range of its address, and the host checks protection.

use resparc_runtime::Width;
use resparc_runtime::cpu::{Register, layout};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{Operands, Transfer};

use super::writer::HostRegister::{Rax, Rcx, Rdx};
use super::writer::Writer;
use crate::region::exits::ExitReason;
use crate::region::plan::Node;
use crate::region::rewrite::line::Condition;
use crate::region::scratch::{ScratchWord, field};

/// Whether `op` has a template, in the primary address space.
pub(super) fn has_template(op: Transfer) -> bool {
    match op {
        Transfer::Load { .. } | Transfer::Store { .. } | Transfer::LoadPair { .. } | Transfer::StorePair { .. } => true,
        Transfer::LoadFloat { precision, .. } | Transfer::StoreFloat { precision, .. } => precision != Precision::Quad,
        _ => false,
    }
}

impl Writer<'_> {
    pub(super) fn transfer(&mut self, op: Transfer, address: Operands) {
        self.transfer_aligned_to(if self.request.is_bare { op.size() } else { op.alignment() }, op, address);
    }

    pub(super) fn transfer_aligned_to(&mut self, alignment: u64, op: Transfer, address: Operands) {
        if op.stores() {
            self.read_stored_value(op);
        }
        self.address(address);
        if self.request.requesters.contains(&self.position.pc()) {
            let (start, size) = self.request.ram;
            asm!(self; mov edx, eax; sub edx, start as i32; cmp edx, size as i32);
            self.leave_if(Condition::NOT_BELOW, ExitReason::Interpret);
        }
        let mask = ScratchWord::address_mask(alignment).expect("no access is wider than a doubleword");
        asm!(self; test [BYTE rbp + mask.displacement() as i8], rax);
        let side_exit = self.leave_if(Condition::NOT_EQUAL, ExitReason::Restart);
        if op.stores() {
            match op.size() {
                1 => {}
                2 => asm!(self; rol cx, 8),
                4 => asm!(self; bswap ecx),
                _ => asm!(self; bswap rcx),
            }
            self.may_fault(side_exit);
            match op.size() {
                1 => asm!(self; mov [rdi + rax], cl),
                2 => asm!(self; mov [rdi + rax], cx),
                4 => asm!(self; mov [rdi + rax], ecx),
                _ => asm!(self; mov [rdi + rax], rcx),
            }
        } else {
            self.may_fault(side_exit);
            match op.size() {
                1 => asm!(self; movzx eax, BYTE [rdi + rax]),
                2 => asm!(self; movzx eax, WORD [rdi + rax]; rol ax, 8),
                4 => asm!(self; mov eax, [rdi + rax]; bswap eax),
                _ => asm!(self; mov rax, [rdi + rax]; bswap rax),
            }
            self.write_loaded_value(op);
        }
    }

    /// Puts the address that `operands` give in `rax`. A value that is to be stored stays in `rcx`.
    pub(super) fn address(&mut self, operands: Operands) {
        if operands.rs2 == Register::ZERO {
            self.sum(operands);
        } else {
            self.read(Rdx, operands.rs2);
            self.read(Rax, operands.rs1);
            asm!(self; add rax, rdx);
        }
        if self.request.width == Width::Bits32 {
            asm!(self; mov eax, eax);
        }
    }

    /// Puts what `op` stores in `rcx`.
    fn read_stored_value(&mut self, op: Transfer) {
        match op {
            Transfer::Store { rd, .. } => self.read(Rcx, rd),
            Transfer::StorePair { rd } => {
                self.read(Rcx, rd);
                self.read(Rax, rd.partner());
                asm!(self; shl rcx, 32; mov eax, eax; or rcx, rax);
            }
            Transfer::StoreFloat { precision: Precision::Single, rd } => {
                asm!(self; mov ecx, [rbp + field(layout::single(rd))]);
            }
            Transfer::StoreFloat { rd, .. } => asm!(self; mov rcx, [rbp + field(layout::double(rd))]),
            _ => unreachable!("{op:?} has no template"),
        }
    }

    /// Puts `rax`, which `op` has loaded and extended with zeros, where it belongs.
    fn write_loaded_value(&mut self, op: Transfer) {
        match op {
            Transfer::Load { size, signed, rd } => {
                match (size, signed) {
                    (1, true) => asm!(self; movsx rax, al),
                    (2, true) => asm!(self; movsx rax, ax),
                    (4, true) => asm!(self; cdqe),
                    _ => {}
                }
                self.write(rd);
            }
            Transfer::LoadPair { rd } => {
                asm!(self; mov ecx, eax; shr rax, 32);
                self.write(rd);
                asm!(self; mov eax, ecx);
                self.write(rd.partner());
            }
            Transfer::LoadFloat { precision, rd } => self.write_float(precision, rd),
            _ => unreachable!("{op:?} has no template"),
        }
    }

    /// Stops unless memory still holds the words that a volatile block was decoded from.
    pub(super) fn verify(&mut self, node: &Node) {
        if node.words.is_empty() {
            return;
        }
        let side_exit = self.side_exit(ExitReason::Restart);
        let stale = self.pad(side_exit);
        self.constant(Rcx, node.label.pc.0);
        for (offset, words) in (0..).step_by(8).zip(node.words.chunks(2)) {
            let in_memory = words.iter().rev().fold(0, |bytes, word| bytes << 32 | u64::from(word.swap_bytes()));
            self.constant(Rax, in_memory);
            self.may_fault(side_exit);
            match words {
                [_] => asm!(self; cmp [BYTE rdi + rcx + offset as i8], eax),
                _ => asm!(self; cmp [BYTE rdi + rcx + offset as i8], rax),
            }
            self.branch_if(Condition::NOT_EQUAL, stale);
        }
    }
}
