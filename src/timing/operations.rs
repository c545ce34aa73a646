//! SPARC instructions as operations of the timing model.

use resparc_runtime::code::Listing;
use resparc_runtime::cpu::{FloatRegister, Register, layout};
use resparc_runtime::ieee::{Arithmetic, Format, Precision};
use resparc_runtime::isa::{Alu, Float, Instruction, Operands, Special, State, Test, Transfer};
use resparc_runtime::vis::{self, Bank};
use resparc_runtime::{Address, MicroOps};
use resparc_translator::variant;
use resparc_uarch::{Class, Event, Name, Operation, Program, Role};

use super::roles::{
    self,
    variant::{START_COUNTING, STOP_COUNTING},
};

pub(crate) const CCR: Name = Name::CODES;
const Y: Name = Name::DIVIDEND;
const ASI: Name = Name::Status(2);
const GSR: Name = Name::Status(3);
const FPRS: Name = Name::Status(4);
pub(crate) const FCC: [Name; 4] = [Name::Status(5), Name::Status(6), Name::Status(7), Name::Status(8)];

/// How far `restore` slides the windowed registers. `save` slides them back.
const RESTORE: i8 = layout::WINDOW_STEP as i8;
const SEQUENCES: [MicroOps; 4] = [MicroOps::Spill, MicroOps::Fill, MicroOps::BlockLoad, MicroOps::BlockStore];

/// Describes events from the decoded code.
pub(super) struct Operations<'a, L> {
    pub code: &'a L,
    /// Whether a prefetch instruction has an access. If not, it is a no-op.
    pub prefetches: bool,
    /// Whether the core is in order. It then takes the data of an atomic operation with its load.
    pub is_in_order: bool,
}

impl<L: Listing> Program for Operations<'_, L> {
    fn describe(&self, event: Event, operations: &mut Vec<Operation>) {
        let at = |offset: u8| self.code.instruction(Address(event.address()) + offset.into());
        if let Some(&sequence) = SEQUENCES.iter().find(|&&sequence| variant(sequence) == event.variant()) {
            return operations.extend(describe_micro_ops(sequence, at(0)).into_iter().map(Operation::auxiliary));
        }
        if let variant @ (START_COUNTING | STOP_COUNTING) = event.variant() {
            return operations.push(Operation::new(Class::None, 0).in_role(Role::Counting(variant == START_COUNTING)));
        }
        for offset in (0..event.length()).map(|index| 4 * index) {
            let operation = match at(offset) {
                Instruction::Prefetch { address } if self.prefetches => {
                    Operation::new(Class::Prefetch, offset).reads(sources(address))
                }
                instruction if instruction.stores() && !is_atomic(instruction) => {
                    describe(instruction, offset).stores(stored(instruction))
                }
                instruction if self.is_in_order => {
                    describe(instruction, offset).stores(roles::exchanged(instruction).into_iter().filter_map(integer))
                }
                instruction => describe(instruction, offset),
            };
            operations.push(operation.in_role(roles::role(at(offset))).fated(roles::fate(event.variant())));
            // The store of an atomic operation waits for its load.
            if let Instruction::Transfer { op, .. } = at(offset)
                && let Some(rd) = op.exchanged()
            {
                operations.push(Operation::new(Class::Store, offset).reads(integer(rd)).auxiliary());
            }
        }
    }
}

fn is_atomic(instruction: Instruction) -> bool {
    matches!(instruction, Instruction::Transfer { op, .. } if op.exchanged().is_some())
}

/// The operations of a micro-op sequence. A spill or a fill is a trap, sixteen accesses, and the return to the instruction.
fn describe_micro_ops(sequence: MicroOps, instruction: Instruction) -> Vec<Operation> {
    let new = |class| Operation::new(class, 0);
    let trap = |slide, access: &dyn Fn(u8) -> Operation| {
        [new(Class::Serial).slides(slide)]
            .into_iter()
            .chain((16..32).map(access))
            .chain([new(Class::None).slides(-slide)])
            .collect()
    };
    match (sequence, instruction) {
        (MicroOps::Spill, _) => trap(0, &|_| new(Class::Store)),
        (MicroOps::Fill, _) => trap(RESTORE, &|register| new(Class::Load).writes([Name::Windowed(register)])),
        (_, Instruction::Transfer { op: Transfer::LoadFloat { rd, precision }, address, .. }) => {
            let part = |n: u8| float(precision, FloatRegister::new(rd.number() + 2 * n));
            (1..8).map(|n| new(Class::FloatLoad).reads(sources(address)).writes(part(n))).collect()
        }
        _ => vec![describe(instruction, 0); 7],
    }
}

/// The operation of an instruction that lies `offset` bytes from the start of its event.
pub(crate) fn describe(instruction: Instruction, offset: u8) -> Operation {
    let new = |class| Operation::new(class, offset);
    let jump = if instruction.return_offset().is_some() { Class::Return } else { Class::Jump };
    match instruction {
        Instruction::SetHigh { rd: Register::ZERO, .. }
        | Instruction::Fence
        | Instruction::Prefetch { .. }
        | Instruction::Hint => new(Class::None),
        Instruction::SetHigh { rd, .. } => new(Class::Integer).writes(integer(rd)),
        Instruction::Alu { op, rd, operands } => alu(op, offset).reads(sources(operands)).writes(integer(rd)),
        Instruction::AluCc { op, rd, operands } => {
            alu(op, offset).reads(sources(operands)).writes(integer(rd)).writes([CCR])
        }
        Instruction::MoveIf { test, rd, operands } => {
            new(Class::Shift).reads(tested(test)).reads(integer(operands.rs2)).reads(integer(rd)).writes(integer(rd))
        }
        Instruction::Load { rd, address, .. } => new(Class::Load).reads(sources(address)).writes(integer(rd)),
        Instruction::Store { address, .. } => new(Class::Store).reads(sources(address)),
        Instruction::Transfer { op, space, address } => {
            transfer(op, offset).reads(sources(address)).reads(space.is_in_register().then_some(ASI))
        }
        Instruction::Branch { test, .. } if test.is_conditional() => new(Class::Branch).reads(tested(test)),
        Instruction::Branch { .. } => new(Class::None),
        Instruction::Call { .. } => new(Class::None).writes(integer(Register::LINK)),
        Instruction::JumpLink { rd, target } => new(jump).reads(sources(target)).writes(integer(rd)),
        Instruction::Return { target } => new(jump).reads(sources(target)).slides(RESTORE),
        Instruction::Save { rd, operands } => {
            new(Class::Integer).reads(sources(operands)).slides(-RESTORE).writes(integer(rd))
        }
        Instruction::Restore { rd, operands } => {
            new(Class::Integer).reads(sources(operands)).slides(RESTORE).writes(integer(rd))
        }
        Instruction::FlushWindows => new(Class::Integer),
        Instruction::TrapIf { test, .. } if test != Test::Always => new(Class::Integer).reads(tested(test)),
        Instruction::TrapIf { .. } | Instruction::ReadState { state: State::Clock, .. } | Instruction::Invalid(_) => {
            new(Class::Serial)
        }
        Instruction::ReadState { state, rd } => new(Class::Integer).reads(status(state)).writes(integer(rd)),
        Instruction::WriteState { state, operands } => {
            new(Class::Integer).reads(sources(operands)).writes(status(state))
        }
        Instruction::ReadSpecial { register, rd } => {
            new(Class::Integer).reads((register == Special::Psr).then_some(CCR)).writes(integer(rd))
        }
        Instruction::WriteSpecial { register, operands } => {
            new(Class::Integer).reads(sources(operands)).writes((register == Special::Psr).then_some(CCR))
        }
        Instruction::ReturnFromTrap { target } => new(Class::Integer).reads(sources(target)).slides(RESTORE),
        Instruction::Float { op, rd, rs1, rs2 } => float_operation(op, [rd, rs1, rs2], offset),
        Instruction::Vis { op, rd, rs1, rs2 } => vis_operation(op, [rd, rs1, rs2], offset),
    }
}

/// The registers that an instruction writes to memory, which are not among its operation's sources.
pub(crate) fn stored(instruction: Instruction) -> Vec<Name> {
    match instruction {
        Instruction::Store { rd, .. } => integer(rd).into_iter().collect(),
        Instruction::Transfer { op, .. } => match op {
            Transfer::Store { rd, .. } | Transfer::Swap { rd } => integer(rd).into_iter().collect(),
            Transfer::StorePair { rd } => [rd, rd.partner()].into_iter().filter_map(integer).collect(),
            Transfer::CompareAndSwap { rd, expected, .. } => [rd, expected].into_iter().filter_map(integer).collect(),
            Transfer::StoreFloat { precision, rd } => float(precision, rd).collect(),
            Transfer::StoreFsr { .. } => vec![FCC[0]],
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}

fn alu(op: Alu, offset: u8) -> Operation {
    let new = |class| Operation::new(class, offset);
    match op {
        Alu::Sll | Alu::Srl | Alu::Sra | Alu::SllX | Alu::SrlX | Alu::SraX | Alu::Popc | Alu::Lzcnt => {
            new(Class::Shift)
        }
        Alu::AddC | Alu::SubC | Alu::AddXC | Alu::SubXC => new(Class::Integer).reads([CCR]),
        Alu::MulS => new(Class::Integer).reads([CCR, Y]).writes([Y]),
        Alu::SMul => new(Class::MultiplySigned).writes([Y]),
        Alu::UMul => new(Class::MultiplyUnsigned).writes([Y]),
        Alu::MulX | Alu::UMulXHi | Alu::XMulX | Alu::XMulXHi => new(Class::Multiply64),
        Alu::UDiv | Alu::SDiv => new(Class::Divide32).reads([Y]),
        Alu::UDivX | Alu::SDivX => new(Class::Divide64),
        _ => new(Class::Integer),
    }
}

fn transfer(op: Transfer, offset: u8) -> Operation {
    let new = |class| Operation::new(class, offset);
    match op {
        Transfer::Load { rd, .. }
        | Transfer::LoadAndSetByte { rd }
        | Transfer::Swap { rd }
        | Transfer::CompareAndSwap { rd, .. } => new(Class::Load).writes(integer(rd)),
        Transfer::LoadPair { rd } => new(Class::Load).writes(integer(rd)).writes(integer(rd.partner())),
        Transfer::LoadFloat { precision, rd } => new(Class::FloatLoad).writes(float(precision, rd)),
        Transfer::LoadFsr { size } => new(Class::FloatLoad).writes(FCC.into_iter().take(if size == 4 { 1 } else { 4 })),
        Transfer::Store { .. }
        | Transfer::StorePair { .. }
        | Transfer::StoreFloat { .. }
        | Transfer::StoreFsr { .. } => new(Class::Store),
    }
}

fn float_operation(op: Float, [rd, rs1, rs2]: [FloatRegister; 3], offset: u8) -> Operation {
    let (first, second, result) = op.signature();
    let class = match op {
        // No SPARC processor has quad arithmetic in hardware.
        _ if second == Precision::Quad || result == Some(Precision::Quad) => {
            return Operation::new(Class::Serial, offset);
        }
        Float::Arithmetic(Arithmetic::Multiply, _) | Float::MultiplyWidening(_) | Float::Move(..) => {
            Class::FloatMultiply
        }
        Float::MultiplyAdd { .. } | Float::NegatedMultiply(_) | Float::NegatedMultiplyWidening => Class::FloatMultiply,
        Float::Arithmetic(Arithmetic::Divide, Precision::Single) => Class::DivideSingle,
        Float::Arithmetic(Arithmetic::Divide, _) => Class::DivideDouble,
        Float::SquareRoot(Precision::Single) => Class::RootSingle,
        Float::SquareRoot(_) => Class::RootDouble,
        Float::Convert { from: Format::Int32 | Format::Int64, to: Format::Float(Precision::Single) } => {
            Class::IntegerToSingle
        }
        _ => Class::FloatAdd,
    };
    let names = |precision: Option<Precision>, register| {
        precision.into_iter().flat_map(move |precision| float(precision, register))
    };
    let operation =
        Operation::new(class, offset).reads(names(first, rs1)).reads(float(second, rs2)).writes(names(result, rd));
    match op {
        Float::Compare { fcc, .. } => operation.writes([FCC[usize::from(fcc)]]),
        Float::MultiplyAdd { precision, rs3, .. } => operation.reads(float(precision, rs3)),
        Float::Move(_, test) if test != Test::Always => operation.reads(tested(test)).reads(names(result, rd)),
        _ => operation,
    }
}

fn vis_operation(op: vis::Op, [rd, rs1, rs2]: [u8; 3], offset: u8) -> Operation {
    let names = |bank, number| -> Vec<Name> {
        match bank {
            Bank::None => Vec::new(),
            Bank::Fcc => vec![FCC[usize::from(number)]],
            Bank::Integer => integer(Register::new(number)).into_iter().collect(),
            Bank::Single => float(Precision::Single, FloatRegister::new(number)).collect(),
            Bank::Double => float(Precision::Double, FloatRegister::new(number)).collect(),
        }
    };
    let signature = op.signature();
    let class = match (signature.rs2, signature.rd) {
        (Bank::Integer, Bank::Integer | Bank::None) => Class::Shift,
        _ if op.is_multiply() => Class::FloatMultiply,
        _ => Class::FloatAdd,
    };
    Operation::new(class, offset)
        .reads(names(signature.rs1, rs1))
        .reads(names(signature.rs2, rs2))
        .reads(op.third_source(rd).into_iter().flat_map(|third| float(Precision::Double, third)))
        .reads(op.reads_gsr().then_some(GSR))
        .writes(names(signature.rd, rd))
        .writes(op.sets_codes().then_some(CCR))
        .writes(op.writes_gsr().then_some(GSR))
}

fn integer(register: Register) -> Option<Name> {
    let name = if register.is_windowed() { Name::Windowed } else { Name::Integer };
    (register != Register::ZERO).then(|| name(register.number()))
}

/// The names of a floating-point register: one for each word, so that registers which overlap depend on each other.
fn float(precision: Precision, register: FloatRegister) -> impl Iterator<Item = Name> {
    (0..precision.bytes() as u8 / 4).map(move |word| Name::Float(register.number() + word))
}

fn sources(operands: Operands) -> impl Iterator<Item = Name> {
    integer(operands.rs1).into_iter().chain(integer(operands.rs2))
}

fn tested(test: Test) -> impl Iterator<Item = Name> {
    let names = match test {
        Test::Always | Test::Never => [None, None],
        Test::Icc(_) | Test::Xcc(_) => [Some(CCR), None],
        Test::Register(_, register) => [integer(register), None],
        Test::Compare { rs1, rs2, .. } => [integer(rs1), integer(rs2)],
        Test::Fcc { index, .. } => [Some(FCC[usize::from(index)]), None],
    };
    names.into_iter().flatten()
}

fn status(state: State) -> Option<Name> {
    match state {
        State::Y => Some(Y),
        State::Ccr => Some(CCR),
        State::Asi => Some(ASI),
        State::Fprs => Some(FPRS),
        State::Gsr => Some(GSR),
        State::Clock | State::Pc | State::Cfr => None,
    }
}
