//! The user instructions of SPARC V9 with its extensions up to the M8, of which those of V8 and V8+ are subsets; and the privileged
//! ones of LEON3.
//!
//! An [`Instruction`] holds its fields in the form that executing it needs. It says nothing of where it lies.

mod condition;
mod decode;
mod decode_float;
mod decode_v8;
mod disassemble;
mod disassemble_float;
mod names;
mod refused;
mod word;

pub use condition::{Condition, Test};
pub use decode::decode;
pub use disassemble::disassemble;
pub(crate) use refused::describe_refused;

use crate::cpu::{FloatRegister, Register};
use crate::ieee::{Arithmetic, Format, Fusion, Precision};
use crate::{Width, vis};

/// The instruction set of a processor.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Architecture {
    /// SPARC V9, as a Linux program sees it.
    #[default]
    V9,
    /// The whole of SPARC V8, with LEON3's additions.
    Leon3,
}

impl Architecture {
    /// Decodes any word.
    pub fn decode(self, word: u32) -> Instruction {
        match self {
            Self::V9 => decode(word),
            Self::Leon3 => decode_v8::decode_v8(word),
        }
    }

    /// The text of the instruction `word` at `pc`. One that a program cannot execute is given as data.
    pub fn disassemble(self, word: u32, pc: crate::Address) -> String {
        disassemble::text(self.decode(word), word, pc)
    }
}

/// A decoded instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields have their names in the manual")]
#[repr(u8)]
pub enum Instruction {
    /// `sethi`, with its value already shifted. `nop` is one of these.
    SetHigh { rd: Register, value: u32 },
    /// An integer operation that leaves the condition codes alone.
    Alu { op: Alu, rd: Register, operands: Operands },
    /// An integer operation that sets the condition codes.
    AluCc { op: Alu, rd: Register, operands: Operands },
    /// `movcc` and `movr`, which move the second operand.
    MoveIf { test: Test, rd: Register, operands: Operands },
    /// An integer load from the primary address space.
    Load { size: u8, signed: bool, rd: Register, address: Operands },
    /// An integer store to the primary address space.
    Store { size: u8, rd: Register, address: Operands },
    /// A load, store or atomic operation that is neither a [`Self::Load`] nor a [`Self::Store`].
    Transfer { op: Transfer, space: Space, address: Operands },
    /// Any branch. The displacement is in bytes. A compare-and-branch has [no delay slot](Test::is_delayed), and so annuls none.
    Branch { test: Test, annul: bool, displacement: i32 },
    /// `call`. The displacement is in words.
    Call { displacement: i32 },
    /// `jmpl`.
    JumpLink { rd: Register, target: Operands },
    /// `return`.
    Return { target: Operands },
    /// `save`.
    Save { rd: Register, operands: Operands },
    /// `restore`.
    Restore { rd: Register, operands: Operands },
    /// `flushw`.
    FlushWindows,
    /// `Tcc`.
    TrapIf { test: Test, number: Operands },
    /// `rd`.
    ReadState { state: State, rd: Register },
    /// `wr`, which writes the exclusive or of its operands.
    WriteState { state: State, operands: Operands },
    /// `rd` of a register that only a bare processor has.
    ReadSpecial { register: Special, rd: Register },
    /// `wr` of a register that only a bare processor has.
    WriteSpecial { register: Special, operands: Operands },
    /// `rett` of a bare processor.
    ReturnFromTrap { target: Operands },
    /// A floating-point operation. One with a single source reads `rs2`.
    Float { op: Float, rd: FloatRegister, rs1: FloatRegister, rs2: FloatRegister },
    /// A VIS operation, with register numbers in the banks that its signature names.
    Vis { op: vis::Op, rd: u8, rs1: u8, rs2: u8 },
    /// A `membar` that keeps later loads from passing earlier stores.
    Fence,
    /// `prefetch`, of any kind and in any address space. Only an observer notices it.
    Prefetch { address: Operands },
    /// `stbar`, `flush`, or a `membar` that is no [`Self::Fence`], which change nothing under total store order; or `pause` or
    /// `mwait`, which may end at once.
    Hint,
    /// A word that always traps.
    Invalid(Invalid),
}

// The interpreter steps through pages of these, so one more byte would be felt.
const _: () = assert!(size_of::<Instruction>() == 12);

impl Instruction {
    /// The number of the trap that has every window written to the stack.
    pub(crate) const FLUSH_TRAP: u8 = 3;
    /// The software traps for a system call of a 32-bit program, and of a 64-bit one.
    pub(crate) const CALL_TRAPS: [u8; 2] = [0x10, 0x6d];

    /// Whether this is a branch, a call or a jump.
    #[inline]
    pub const fn transfers_control(self) -> bool {
        matches!(self, Self::Branch { .. } | Self::Call { .. }) || self.jumps_indirectly()
    }

    /// Whether this is a control transfer with a delay slot, even one that it annuls.
    #[inline]
    pub const fn is_delayed(self) -> bool {
        match self {
            Self::Branch { test, .. } => test.is_delayed(),
            _ => self.transfers_control(),
        }
    }

    /// Whether this is a control transfer whose target is in registers.
    #[inline]
    pub const fn jumps_indirectly(self) -> bool {
        matches!(self, Self::JumpLink { .. } | Self::Return { .. } | Self::ReturnFromTrap { .. })
    }

    /// Whether this writes `%psr`, which can change what every later instruction does.
    pub const fn writes_status(self) -> bool {
        matches!(self, Self::WriteSpecial { register: Special::Psr, .. })
    }

    /// Whether this traps on a bare processor whose floating-point unit is disabled. `fba` and `fbn` do not count.
    pub const fn needs_float_unit(self) -> bool {
        match self {
            Self::Float { .. } | Self::Branch { test: Test::Fcc { .. }, .. } => true,
            Self::Transfer { op, .. } => op.is_float(),
            _ => false,
        }
    }

    /// Whether this may hand control to the kernel even when nothing is wrong.
    pub const fn enters_kernel(self) -> bool {
        matches!(self, Self::TrapIf { .. } | Self::ReadState { state: State::Clock, .. } | Self::Invalid(_))
    }

    /// Whether this always takes a *light trap*, which may need neither the scheduler nor the kernel: `ta 3`, with which a 32-bit
    /// `longjmp` has the windows flushed, a read of the clock, or a system call.
    pub fn is_light_trap(self) -> bool {
        match self {
            Self::TrapIf {
                test: Test::Always,
                number: Operands { rs1: Register::ZERO, rs2: Register::ZERO, immediate },
            } => immediate as u8 == Self::FLUSH_TRAP || Self::CALL_TRAPS.contains(&(immediate as u8)),
            _ => matches!(self, Self::ReadState { state: State::Clock, .. }),
        }
    }

    /// Whether this, in the delay slot of a call, puts the caller's own return address back.
    pub const fn makes_tail_call(self) -> bool {
        matches!(self, Self::Restore { .. } | Self::Alu { rd: Register::LINK, .. })
    }

    /// Whether this is a store or an atomic operation.
    pub const fn stores(self) -> bool {
        match self {
            Self::Store { .. } => true,
            Self::Transfer { op, .. } => op.stores(),
            _ => false,
        }
    }
}

/// `rs1` and a second operand, `rs2 + immediate`. An instruction has one of those two; the other is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Operands {
    /// The first operand.
    pub rs1: Register,
    /// The register of the second operand, or `%g0`.
    pub rs2: Register,
    /// The constant of the second operand, or 0.
    pub immediate: i16,
}

/// An integer operation, named as in V9.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants have their names in the manual")]
pub enum Alu {
    Add,
    AddC,
    Sub,
    SubC,
    And,
    AndN,
    Or,
    OrN,
    Xor,
    XNor,
    Sll,
    Srl,
    Sra,
    SllX,
    SrlX,
    SraX,
    UMul,
    SMul,
    MulX,
    UDiv,
    SDiv,
    UDivX,
    SDivX,
    Popc,
    MulS,
    TAdd,
    TSub,
    TAddTv,
    TSubTv,
    AddXC,
    SubXC,
    UMulXHi,
    Lzcnt,
    XMulX,
    XMulXHi,
}

impl Alu {
    /// The test for the carry that the operation takes in, if it takes one.
    pub const fn carry(self) -> Option<Test> {
        match self {
            Self::AddC | Self::SubC => Some(Test::Icc(Condition::Below)),
            Self::AddXC | Self::SubXC => Some(Test::Xcc(Condition::Below)),
            _ => None,
        }
    }

    /// The sum or difference that this operation is, but for its carry or its tags. Any other operation is itself.
    #[must_use]
    pub const fn plain(self) -> Self {
        match self {
            Self::AddC | Self::AddXC | Self::TAdd | Self::TAddTv => Self::Add,
            Self::SubC | Self::SubXC | Self::TSub | Self::TSubTv => Self::Sub,
            _ => self,
        }
    }
}

/// What an [`Instruction::Transfer`] moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields have their names in the manual")]
pub enum Transfer {
    /// An integer load.
    Load { size: u8, signed: bool, rd: Register },
    /// An integer store.
    Store { size: u8, rd: Register },
    /// `ldd`: two words into an even register and its partner.
    LoadPair { rd: Register },
    /// `std`.
    StorePair { rd: Register },
    /// `ldstub`.
    LoadAndSetByte { rd: Register },
    /// `swap`.
    Swap { rd: Register },
    /// `casa` and `casxa`, which compare memory with `expected`.
    CompareAndSwap { size: u8, rd: Register, expected: Register },
    /// A floating-point load.
    LoadFloat { precision: Precision, rd: FloatRegister },
    /// A floating-point store.
    StoreFloat { precision: Precision, rd: FloatRegister },
    /// A load of `%fsr` or of its low word.
    LoadFsr { size: u8 },
    /// A store of `%fsr` or of its low word.
    StoreFsr { size: u8 },
}

impl Transfer {
    /// The register that the transfer exchanges with memory, if it loads and stores in one step.
    pub const fn exchanged(self) -> Option<Register> {
        match self {
            Self::LoadAndSetByte { rd } | Self::Swap { rd } | Self::CompareAndSwap { rd, .. } => Some(rd),
            _ => None,
        }
    }

    /// Whether the transfer moves state of the floating-point unit.
    pub const fn is_float(self) -> bool {
        matches!(self, Self::LoadFloat { .. } | Self::StoreFloat { .. } | Self::LoadFsr { .. } | Self::StoreFsr { .. })
    }

    /// The bytes that the transfer moves in an ordinary address space.
    pub const fn size(self) -> u64 {
        match self {
            Self::Load { size, .. } | Self::Store { size, .. } | Self::CompareAndSwap { size, .. } => size as u64,
            Self::LoadFsr { size } | Self::StoreFsr { size } => size as u64,
            Self::LoadPair { .. } | Self::StorePair { .. } => 8,
            Self::LoadAndSetByte { .. } => 1,
            Self::Swap { .. } => 4,
            Self::LoadFloat { precision, .. } | Self::StoreFloat { precision, .. } => precision.bytes(),
        }
    }

    /// What the transfer's address must be a multiple of. The kernel completes floating-point accesses at any word.
    pub const fn alignment(self) -> u64 {
        if matches!(self, Self::LoadFloat { .. } | Self::StoreFloat { .. }) { 4 } else { self.size() }
    }

    /// Whether the transfer writes memory.
    pub const fn stores(self) -> bool {
        !matches!(self, Self::Load { .. } | Self::LoadPair { .. } | Self::LoadFloat { .. } | Self::LoadFsr { .. })
    }
}

/// Where a transfer finds its address space identifier (ASI).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Space {
    /// The instruction holds the ASI.
    Fixed(u8),
    /// `%asi` holds the ASI.
    Register,
    /// The transfer is an `ldm` or `stm`, which takes any address.
    Misaligned {
        /// Whether `%asi` holds the ASI. Otherwise the space is the primary one.
        in_register: bool,
    },
    /// The instruction holds an ASI of a bare processor, and is privileged.
    Alternate(u8),
    /// The transfer is a bare processor's `flush`, which reaches its caches as a store does.
    Flush,
    /// The transfer is a bare processor's `std %fq`.
    FloatQueue,
}

impl Space {
    /// The address space of ordinary loads and stores.
    pub const PRIMARY: Self = Self::Fixed(0x80);
    /// V8's address space of user data, which LEON's `casa` may name in user mode.
    pub const USER_DATA: Self = Self::Fixed(0x0a);
    /// The sizes of the lines of an M7 and of a T4. A block-initializing store clears the larger that starts at its address, if
    /// either does. The C library's `memset` for each processor relies on that one's.
    pub const INITIALIZED_LINES: [u64; 2] = [64, 32];

    /// Whether `%asi` holds the ASI.
    pub const fn is_in_register(self) -> bool {
        matches!(self, Self::Register | Self::Misaligned { in_register: true })
    }

    /// The space that `op` means by this one, in a process of this `width`. A 32-bit one may be a V8 program for LEON.
    #[inline]
    #[must_use]
    pub fn meant_by(self, op: Transfer, width: Width) -> Self {
        let is_leon = self == Self::USER_DATA && width == Width::Bits32;
        if is_leon && matches!(op, Transfer::CompareAndSwap { size: 4, .. }) { Self::PRIMARY } else { self }
    }
}

/// A register that `rd` or `wr` can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants have their names in the manual")]
pub enum State {
    Y,
    Ccr,
    Asi,
    /// `%tick` and `%stick`.
    Clock,
    Pc,
    Fprs,
    Gsr,
    /// The list of cryptographic instructions, which is empty.
    Cfr,
}

/// A register that `rd` or `wr` can name on a bare processor, beside `%y`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the variants have their names in the manual")]
pub enum Special {
    Psr,
    Wim,
    Tbr,
    /// The ancillary state register with this number.
    Ancillary(u8),
}

/// A floating-point operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields are described with their variants")]
pub enum Float {
    /// `fadd`, `fsub`, `fmul` and `fdiv`.
    Arithmetic(Arithmetic, Precision),
    /// `fsmuld` and `fdmulq`, with the precision of the sources.
    MultiplyWidening(Precision),
    /// `fmadd`, `fmsub`, `fnmadd` and `fnmsub`: the product of `rs1` and `rs2`, fused with `rs3`.
    MultiplyAdd { fusion: Fusion, precision: Precision, rs3: FloatRegister },
    /// `fnadd`, which adds the negations of its sources.
    NegatedAdd(Precision),
    /// `fnmul`.
    NegatedMultiply(Precision),
    /// `fnsmuld`.
    NegatedMultiplyWidening,
    /// `fhadd`, `fhsub` and `fnhadd`: half the result of fusing `rs1` with `rs2`.
    Halve(Fusion, Precision),
    /// `fsqrt`.
    SquareRoot(Precision),
    /// `fmov`, if the test holds.
    Move(Precision, Test),
    /// `fneg`.
    Negate(Precision),
    /// `fabs`.
    Absolute(Precision),
    /// A conversion.
    Convert { from: Format, to: Format },
    /// `fcmp` into one of the four `%fcc`. `fcmpe` is `signalling` on any NaN.
    Compare { precision: Precision, fcc: u8, signalling: bool },
}

impl Float {
    /// The sizes of `rs1`, `rs2` and `rd`, for those that the operation uses.
    pub const fn signature(self) -> (Option<Precision>, Precision, Option<Precision>) {
        match self {
            Self::Arithmetic(_, p)
            | Self::MultiplyAdd { precision: p, .. }
            | Self::NegatedAdd(p)
            | Self::NegatedMultiply(p)
            | Self::Halve(_, p) => (Some(p), p, Some(p)),
            Self::NegatedMultiplyWidening => Self::MultiplyWidening(Precision::Single).signature(),
            Self::MultiplyWidening(p @ Precision::Single) => (Some(p), p, Some(Precision::Double)),
            Self::MultiplyWidening(p) => (Some(p), p, Some(Precision::Quad)),
            Self::SquareRoot(p) | Self::Move(p, _) | Self::Negate(p) | Self::Absolute(p) => (None, p, Some(p)),
            Self::Convert { from, to } => (None, from.storage(), Some(to.storage())),
            Self::Compare { precision, .. } => (Some(precision), precision, None),
        }
    }

    /// The third source, if the operation has one. It has the size of `rs2`.
    #[inline]
    pub const fn rs3(self) -> Option<FloatRegister> {
        if let Self::MultiplyAdd { rs3, .. } = self { Some(rs3) } else { None }
    }
}

/// Why a word cannot be executed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// The word is no instruction.
    Illegal,
    /// Only the kernel may execute the instruction.
    Privileged,
    /// The instruction names a quad register whose number is not a multiple of four.
    FloatRegister,
    /// The word is a floating-point operation that a bare processor lacks.
    FloatOperation,
    /// The word is for the coprocessor, which no bare processor has.
    Coprocessor,
    /// The word names both an alternate address space and an offset. On a bare processor it is illegal, but first of all privileged.
    ImmediateSpace,
}
