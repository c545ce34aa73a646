//! Instruction words, built in the operand order of the assembler: sources first.

/// A five-bit register field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register(pub u32);

impl Register {
    /// The field for `%f0` to `%f62` as a double or a quad, where bit 5 of the number moves to bit 0.
    pub const fn wide(number: u32) -> Self {
        Self(number & 30 | number >> 5)
    }
}

/// Declares constants of one type, each documented as the assembler's name for it.
macro_rules! names {
    ($type:ty: $($name:ident $text:literal = $value:expr,)*) => {
        $(#[doc = concat!("`", $text, "`")] pub const $name: $type = $value;)*
    };
}

names! { Register:
    G0 "%g0" = Register(0),
    G1 "%g1" = Register(1),
    CHECKSUM "%g6" = Register(6),
    BASE "%g7" = Register(7),
    O0 "%o0" = Register(8),
    O1 "%o1" = Register(9),
    O2 "%o2" = Register(10),
    SP "%sp" = Register(14),
    O7 "%o7" = Register(15),
    I0 "%i0" = Register(24),
    FP "%fp" = Register(30),
    I7 "%i7" = Register(31),

    Y "%y" = Register(0),
    CCR "%ccr" = Register(2),
    ASI "%asi" = Register(3),
    PC "%pc" = Register(5),
    FPRS "%fprs" = Register(6),
    GSR "%gsr" = Register(19),
    CFR "%cfr" = Register(26),
    PAUSE "%pause" = Register(27),
}

/// The low 14 bits of a format 3 instruction.
#[derive(Clone, Copy, Debug)]
pub struct Operand(pub u32);

impl From<Register> for Operand {
    fn from(register: Register) -> Self {
        Self(register.0)
    }
}

impl From<i32> for Operand {
    fn from(immediate: i32) -> Self {
        assert!((-4096..4096).contains(&immediate), "{immediate} does not fit an immediate");
        Self(1 << 13 | immediate as u32 & 0x1fff)
    }
}

/// The `op` and `op3` fields of a format 3 instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opcode(u32);

impl Opcode {
    /// An instruction with `op` = 2.
    pub const fn arithmetic(op3: u32) -> Self {
        Self(2 << 30 | op3 << 19)
    }

    /// An instruction with `op` = 3.
    pub const fn memory(op3: u32) -> Self {
        Self(3 << 30 | op3 << 19)
    }

    /// The form of an arithmetic instruction that sets the condition codes.
    pub const fn cc(self) -> Self {
        Self(self.0 | 0x10 << 19)
    }

    /// The form of a load or store that names an address space.
    pub const fn alternate(self) -> Self {
        Self(self.0 | 0x10 << 19)
    }

    /// The instruction with these operands.
    pub fn of(self, rs1: Register, second: impl Into<Operand>, rd: Register) -> u32 {
        self.0 | rd.0 << 25 | rs1.0 << 14 | second.into().0
    }

    /// The instruction with `field` between its two source registers: an `opf` or an address space.
    pub fn with(self, field: u32, rs1: Register, rs2: Register, rd: Register) -> u32 {
        self.of(rs1, Operand(field << 5 | rs2.0), rd)
    }
}

names! { Opcode:
    ADD "add" = Opcode::arithmetic(0x00),
    AND "and" = Opcode::arithmetic(0x01),
    OR "or" = Opcode::arithmetic(0x02),
    XOR "xor" = Opcode::arithmetic(0x03),
    SUB "sub" = Opcode::arithmetic(0x04),
    ANDN "andn" = Opcode::arithmetic(0x05),
    ORN "orn" = Opcode::arithmetic(0x06),
    XNOR "xnor" = Opcode::arithmetic(0x07),
    ADDC "addc" = Opcode::arithmetic(0x08),
    MULX "mulx" = Opcode::arithmetic(0x09),
    UMUL "umul" = Opcode::arithmetic(0x0a),
    SMUL "smul" = Opcode::arithmetic(0x0b),
    SUBC "subc" = Opcode::arithmetic(0x0c),
    UDIVX "udivx" = Opcode::arithmetic(0x0d),
    UDIV "udiv" = Opcode::arithmetic(0x0e),
    SDIV "sdiv" = Opcode::arithmetic(0x0f),
    TADDCC "taddcc" = Opcode::arithmetic(0x20),
    TSUBCC "tsubcc" = Opcode::arithmetic(0x21),
    TADDCCTV "taddcctv" = Opcode::arithmetic(0x22),
    TSUBCCTV "tsubcctv" = Opcode::arithmetic(0x23),
    MULSCC "mulscc" = Opcode::arithmetic(0x24),
    SLL "sll" = Opcode::arithmetic(0x25),
    SRL "srl" = Opcode::arithmetic(0x26),
    SRA "sra" = Opcode::arithmetic(0x27),
    RD "rd" = Opcode::arithmetic(0x28),
    RDPR "rdpr" = Opcode::arithmetic(0x2a),
    FLUSHW "flushw" = Opcode::arithmetic(0x2b),
    MOVCC "movcc" = Opcode::arithmetic(0x2c),
    SDIVX "sdivx" = Opcode::arithmetic(0x2d),
    POPC "popc" = Opcode::arithmetic(0x2e),
    MOVR "movr" = Opcode::arithmetic(0x2f),
    WR "wr" = Opcode::arithmetic(0x30),
    WRPR "wrpr" = Opcode::arithmetic(0x32),
    FPOP1 "FPop1" = Opcode::arithmetic(0x34),
    FPOP2 "FPop2" = Opcode::arithmetic(0x35),
    VIS "IMPDEP1" = Opcode::arithmetic(0x36),
    FUSED "IMPDEP2" = Opcode::arithmetic(0x37),
    JMPL "jmpl" = Opcode::arithmetic(0x38),
    RETURN "return" = Opcode::arithmetic(0x39),
    TCC "tcc" = Opcode::arithmetic(0x3a),
    FLUSH "flush" = Opcode::arithmetic(0x3b),
    SAVE "save" = Opcode::arithmetic(0x3c),
    RESTORE "restore" = Opcode::arithmetic(0x3d),

    LDUW "lduw" = Opcode::memory(0x00),
    LDUB "ldub" = Opcode::memory(0x01),
    LDUH "lduh" = Opcode::memory(0x02),
    LDD "ldd" = Opcode::memory(0x03),
    STW "stw" = Opcode::memory(0x04),
    STB "stb" = Opcode::memory(0x05),
    STH "sth" = Opcode::memory(0x06),
    STD "std" = Opcode::memory(0x07),
    LDSW "ldsw" = Opcode::memory(0x08),
    LDSB "ldsb" = Opcode::memory(0x09),
    LDSH "ldsh" = Opcode::memory(0x0a),
    LDX "ldx" = Opcode::memory(0x0b),
    LDSTUB "ldstub" = Opcode::memory(0x0d),
    STX "stx" = Opcode::memory(0x0e),
    SWAP "swap" = Opcode::memory(0x0f),
    LDF "ldf" = Opcode::memory(0x20),
    LDFSR "ldfsr" = Opcode::memory(0x21),
    LDQF "ldqf" = Opcode::memory(0x22),
    LDDF "lddf" = Opcode::memory(0x23),
    STF "stf" = Opcode::memory(0x24),
    STFSR "stfsr" = Opcode::memory(0x25),
    STQF "stqf" = Opcode::memory(0x26),
    STDF "stdf" = Opcode::memory(0x27),
    PREFETCH "prefetch" = Opcode::memory(0x2d),
    LDM "ldm" = Opcode::memory(0x31),
    STM "stm" = Opcode::memory(0x35),
    CASA "casa" = Opcode::memory(0x3c),
    CASXA "casxa" = Opcode::memory(0x3e),
}

/// Turns a shift into its 64-bit form.
pub const EXTENDED: u32 = 1 << 12;
/// Makes a branch annul its delay slot.
pub const ANNUL: u32 = 1 << 29;
/// The condition that always holds.
pub const ALWAYS: u32 = 8;
/// `nop`
pub const NOP: u32 = sethi(0, G0);

/// `sethi %hi(value), rd`
pub const fn sethi(value: u32, rd: Register) -> u32 {
    rd.0 << 25 | 4 << 22 | value >> 10
}

/// `set value, rd`, always as two words.
pub fn set(value: u32, rd: Register) -> [u32; 2] {
    [sethi(value, rd), OR.of(rd, value as i32 & 0x3ff, rd)]
}

/// `ta number`
pub fn trap(number: i32) -> u32 {
    TCC.of(G0, number, Register(ALWAYS))
}

/// A transfer of control relative to itself, which lacks only its displacement.
#[derive(Clone, Copy, Debug)]
pub enum Branch {
    /// `Bicc`, with its condition.
    Integer(u32),
    /// `FBfcc`, with its condition.
    Float(u32),
    /// `BPcc`, with its condition and its `cc` and `p` bits.
    PredictedInteger(u32, u32),
    /// `FBPfcc`, with its condition and its `cc` and `p` bits.
    PredictedFloat(u32, u32),
    /// `BPr`, with its condition.
    Register(u32, Register),
    /// `cwbcond`, or `cxbcond` if the flag is set, with its condition and its operands. It has no delay slot and cannot annul.
    Compare(u32, bool, Register, Operand),
    /// `call`
    Call,
}

impl Branch {
    /// The instruction that goes `words` instructions ahead.
    pub fn by(self, words: i32) -> u32 {
        let low = |bits: u32| words as u32 & ((1 << bits) - 1);
        match self {
            Self::Integer(condition) => condition << 25 | 2 << 22 | low(22),
            Self::Float(condition) => condition << 25 | 6 << 22 | low(22),
            Self::PredictedInteger(condition, cc_p) => condition << 25 | 1 << 22 | cc_p << 19 | low(19),
            Self::PredictedFloat(condition, cc_p) => condition << 25 | 5 << 22 | cc_p << 19 | low(19),
            Self::Register(condition, rs1) => condition << 25 | 3 << 22 | low(16) >> 14 << 20 | rs1.0 << 14 | low(14),
            Self::Compare(condition, wide, rs1, second) => {
                assert!((-512..512).contains(&words), "a compare-and-branch cannot go {words} words");
                let opcode = condition >> 3 << 29 | 1 << 28 | (condition & 7) << 25 | 3 << 22 | u32::from(wide) << 21;
                opcode | low(10) >> 8 << 19 | rs1.0 << 14 | second.0 & (1 << 13 | 31) | low(8) << 5
            }
            Self::Call => 1 << 30 | low(30),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_are_those_of_the_gnu_assembler() {
        let words = [
            (NOP, 0x0100_0000),
            (SAVE.of(SP, -192, SP), 0x9de3_bf40),
            (JMPL.of(I7, 8, G0), 0x81c7_e008),
            (trap(0x6d), 0x91d0_206d),
            (LDDF.alternate().with(0xf0, O0, G0, Register::wide(32)), 0xc39a_1e00),
            (Branch::Register(6, O0).by(-1) | ANNUL, 0x2cf2_3fff),
            (Branch::Compare(9, true, G1, Register(2).into()).by(-2), 0x32f8_5fc2),
            (Branch::Compare(6, false, G1, (-3).into()).by(2), 0x1cc0_605d),
            (Branch::Call.by(-2), 0x7fff_fffe),
        ];
        for (word, expected) in words {
            assert!(word == expected, "{word:#010x} should be {expected:#010x}");
        }
    }
}
