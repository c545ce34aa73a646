//! The templates of integer arithmetic, of moves to and from integer registers, and of tests. The host sets its flags for a sum or a difference as SPARC sets its codes.

use resparc_runtime::cpu::{Derivation, FloatRegister, Register, layout};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{self, Alu, Operands, Test};
use resparc_runtime::vis::{Bank, Sign};

use super::writer::HostRegister::Rax;
use super::writer::Writer;
use crate::region::exits::ExitReason;
use crate::region::rewrite::line::{Condition, Kind};
use crate::region::scratch::field;

const LEFT: i8 = field(layout::CC_LEFT) as i8;
const RIGHT: i8 = field(layout::CC_RIGHT) as i8;
const DERIVATION: i8 = field(layout::CC_DERIVATION) as i8;
const _: () = assert!(field(layout::CC_LEFT) | field(layout::CC_RIGHT) | field(layout::CC_DERIVATION) < 128);

/// Whether `op` has a template, with or without its codes.
pub(super) fn has_template(op: Alu) -> bool {
    use Alu::*;
    !matches!(op, AddC | SubC | UDiv | SDiv | UDivX | SDivX | Popc | MulS | TAdd | TSub | TAddTv | TSubTv)
        && !matches!(op, AddXC | SubXC | XMulX | XMulXHi)
}

impl Writer<'_> {
    pub(super) fn alu(&mut self, op: Alu, rd: Register, operands: Operands) {
        match op {
            Alu::Add => self.sum(operands),
            Alu::Or if operands.rs1 == Register::ZERO => self.sum(operands),
            _ => {
                self.read_operands(operands);
                self.compute(op);
            }
        }
        self.write(rd);
    }

    pub(super) fn alu_cc(&mut self, op: Alu, rd: Register, operands: Operands) {
        self.read_operands(operands);
        if matches!(op, Alu::Add | Alu::Sub) {
            asm!(self; mov [BYTE rbp + LEFT], rax; mov [BYTE rbp + RIGHT], rcx);
            self.compute(op);
        } else {
            self.compute(op);
            asm!(self; mov [BYTE rbp + LEFT], rax; mov QWORD [BYTE rbp + RIGHT], 0);
        }
        let derivation = if op == Alu::Add { Derivation::Add } else { Derivation::Subtract };
        asm!(self; mov BYTE [BYTE rbp + DERIVATION], derivation as i8);
        self.derivation = Some(derivation);
        self.write(rd);
    }

    /// Emits a sum or a difference with the carry that `test` finds, and leaves the codes alone.
    pub(super) fn carrying_alu(&mut self, op: Alu, test: Test, rd: Register, operands: Operands) {
        let carries = self.test(test);
        debug_assert!(carries.0 == Condition::BELOW.0, "the host's carry is the guest's");
        // Reading the operands leaves the flags alone.
        self.read_operands(operands);
        if op.plain() == Alu::Add {
            asm!(self; adc rax, rcx)
        } else {
            asm!(self; sbb rax, rcx)
        }
        self.write(rd);
    }

    /// Emits `movdtox`, `movstouw` or `movstosw`.
    pub(super) fn move_to_integer(&mut self, bank: Bank, sign: Sign, rd: Register, rs2: FloatRegister) {
        match (bank, sign) {
            (Bank::Single, Sign::Signed) => asm!(self; movsxd rax, DWORD [rbp + field(layout::single(rs2))]),
            (Bank::Single, Sign::Unsigned) => asm!(self; mov eax, [rbp + field(layout::single(rs2))]),
            _ => asm!(self; mov rax, [rbp + field(layout::double(rs2))]),
        }
        self.write(rd);
    }

    /// Emits `movxtod` or `movwtos`.
    pub(super) fn move_to_float(&mut self, bank: Bank, rd: FloatRegister, rs2: Register) {
        self.read(Rax, rs2);
        self.write_float(if bank == Bank::Single { Precision::Single } else { Precision::Double }, rd);
    }

    pub(super) fn move_if(&mut self, test: Test, rd: Register, operands: Operands) {
        let done = self.label();
        let fails = self.test(test.negated());
        self.branch_if(fails, done);
        self.sum(Operands { rs1: Register::ZERO, ..operands });
        self.write(rd);
        self.line(Kind::Label(done));
    }

    /// Sets the host's flags so that they meet the returned condition just if `test` holds.
    pub(super) fn test(&mut self, test: Test) -> Condition {
        match test {
            Test::Always | Test::Never => {
                asm!(self; cmp eax, eax);
                if test == Test::Always { Condition::EQUAL } else { Condition::NOT_EQUAL }
            }
            Test::Icc(condition) | Test::Xcc(condition) => {
                self.derive_codes(matches!(test, Test::Xcc(_)));
                on_host(condition)
            }
            Test::Register(condition, register) => {
                self.read(Rax, register);
                asm!(self; test rax, rax);
                on_host(condition)
            }
            Test::Compare { condition, wide, rs1, rs2, immediate } => {
                self.read_operands(Operands { rs1, rs2, immediate: immediate.into() });
                if wide {
                    asm!(self; cmp rax, rcx)
                } else {
                    asm!(self; cmp eax, ecx)
                }
                on_host(condition)
            }
            Test::Fcc { index, values } => {
                asm!(self
                    ; movzx ecx, BYTE [rbp + field(layout::FCC + usize::from(index))]
                    ; mov eax, values.into()
                    ; bt eax, ecx
                );
                Condition::BELOW
            }
        }
    }

    /// Sets the host's flags to `%xcc` if `wide`, and else to `%icc`. Codes that are spelled out are left to the interpreter.
    fn derive_codes(&mut self, wide: bool) {
        let derive = |this: &mut Self, derivation| match (derivation, wide) {
            (Derivation::Add, true) => asm!(this; add rax, [BYTE rbp + RIGHT]),
            (Derivation::Add, false) => asm!(this; add eax, [BYTE rbp + RIGHT]),
            (_, true) => asm!(this; cmp rax, [BYTE rbp + RIGHT]),
            (_, false) => asm!(this; cmp eax, [BYTE rbp + RIGHT]),
        };
        asm!(self; mov rax, [BYTE rbp + LEFT]);
        if let Some(derivation) = self.derivation {
            return derive(self, derivation);
        }
        const _: () = assert!((Derivation::Subtract as u8) < Derivation::Add as u8);
        const _: () = assert!((Derivation::Add as u8) < Derivation::Literal as u8);
        let [subtracted, done] = [self.label(), self.label()];
        asm!(self; cmp BYTE [BYTE rbp + DERIVATION], Derivation::Add as i8);
        self.branch_if(Condition::BELOW, subtracted);
        self.leave_if(Condition::NOT_EQUAL, ExitReason::Interpret);
        derive(self, Derivation::Add);
        self.jump(done);
        self.line(Kind::Label(subtracted));
        derive(self, Derivation::Subtract);
        self.line(Kind::Label(done));
    }

    /// Applies `op` to `rax` and `rcx`, with the result in `rax`.
    fn compute(&mut self, op: Alu) {
        match op {
            Alu::Add => asm!(self; add rax, rcx),
            Alu::Sub => asm!(self; sub rax, rcx),
            Alu::And => asm!(self; and rax, rcx),
            Alu::Or => asm!(self; or rax, rcx),
            Alu::Xor => asm!(self; xor rax, rcx),
            Alu::AndN => asm!(self; not rcx; and rax, rcx),
            Alu::OrN => asm!(self; not rcx; or rax, rcx),
            Alu::XNor => asm!(self; not rcx; xor rax, rcx),
            Alu::Sll => asm!(self; and ecx, BYTE 31; shl rax, cl),
            Alu::Srl => asm!(self; mov eax, eax; shr eax, cl),
            Alu::Sra => asm!(self; sar eax, cl; cdqe),
            Alu::SllX => asm!(self; shl rax, cl),
            Alu::SrlX => asm!(self; shr rax, cl),
            Alu::SraX => asm!(self; sar rax, cl),
            Alu::MulX => asm!(self; imul rax, rcx),
            Alu::UMulXHi => asm!(self; mul rcx; mov rax, rdx),
            // The highest bit that is set in zero counts as -1.
            Alu::Lzcnt => asm!(self; mov rdx, -1; bsr rcx, rcx; cmovz rcx, rdx; mov eax, 63; sub rax, rcx),
            Alu::UMul => asm!(self; mov eax, eax; mov ecx, ecx; imul rax, rcx),
            Alu::SMul => asm!(self; cdqe; movsxd rcx, ecx; imul rax, rcx),
            _ => unreachable!("{op:?} has no template"),
        }
        if matches!(op, Alu::UMul | Alu::SMul) {
            asm!(self; mov rcx, rax; shr rcx, 32; mov [rbp + field(layout::Y)], ecx);
        }
    }

    /// Emits `wr` to `%y`.
    pub(super) fn write_y(&mut self, operands: Operands) {
        self.read_operands(operands);
        asm!(self; xor eax, ecx; mov [rbp + field(layout::Y)], eax);
    }
}

fn on_host(condition: isa::Condition) -> Condition {
    use isa::Condition::*;
    let in_host_order = [
        Overflow,
        NoOverflow,
        Below,
        AboveOrEqual,
        Equal,
        NotEqual,
        BelowOrEqual,
        Above,
        Negative,
        Positive,
        Less,
        GreaterOrEqual,
        LessOrEqual,
        Greater,
    ];
    let index = in_host_order.iter().position(|&known| known == condition).expect("the list is complete") as u8;
    // The host has two conditions of parity before the signed ones.
    Condition(if index < 10 { index } else { index + 2 })
}
