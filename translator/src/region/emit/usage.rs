//! Which slots the instructions of a region read and write.
//!
//! This only steers which values stay in registers. Whatever it overlooks costs a load or a store, and never changes a result.

use resparc_runtime::cpu::{FloatRegister, Register};
use resparc_runtime::ieee::Precision;
use resparc_runtime::isa::{Alu, Float, Instruction, Operands, Test, Transfer};
use resparc_runtime::vis::Bank;

use crate::emit::state::{Slot, Slots};
use crate::region::plan::{Node, Plan};

const CODES: Slots = Slots::of(&[Slot::CC_LEFT, Slot::CC_RIGHT]);
/// The slots that are worth a value everywhere.
const ALWAYS_LIVE: Slots = Slots::of(&[Slot::WINDOW, Slot::EVENT_TAIL, Slot::ACCESS_TAIL, Slot::LOG_TAIL]);

/// What one instruction does: it reads, then rotates the window if it does that, and then writes.
#[derive(Clone, Copy, Default)]
pub(super) struct Effect {
    pub reads: Slots,
    /// Whether the instruction saves or restores.
    pub saves: Option<bool>,
    pub writes: Slots,
}

pub(crate) struct Usage {
    /// The effects of the instructions of each node.
    pub(super) effects: Vec<Vec<Effect>>,
    /// For each node, the slots that the region may read from its start on, before it writes them.
    pub(super) live: Vec<Slots>,
}

impl Usage {
    pub fn new(plan: &Plan) -> Self {
        let effects_of = |node: &Node| node.entries.iter().map(|entry| effect(entry.instruction)).collect();
        let mut usage =
            Self { effects: plan.nodes.iter().map(effects_of).collect(), live: vec![ALWAYS_LIVE; plan.nodes.len()] };
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for (index, node) in plan.nodes.iter().enumerate().rev() {
                let successors = node.successors.labels().filter_map(|label| plan.find(label));
                let after = successors.fold(ALWAYS_LIVE, |live, next| live.or(usage.live[next]));
                let before = usage.live_before(index, after);
                has_grown |= before != usage.live[index] && plan.starts_loop(index);
                usage.live[index] = before;
            }
        }
        usage
    }

    /// The slots that are live at the start of a node, given those that are at its end.
    pub(super) fn live_before(&self, index: usize, after: Slots) -> Slots {
        let mut live = after;
        for effect in self.effects[index].iter().rev() {
            live = live.without(effect.writes);
            live = effect.saves.map_or(live, |saves| live.rotated(!saves)).or(effect.reads);
        }
        live
    }
}

fn effect(instruction: Instruction) -> Effect {
    let plain = |reads, writes| Effect { reads, saves: None, writes };
    match instruction {
        Instruction::SetHigh { rd, .. } | Instruction::ReadState { rd, .. } => plain(Slots::NONE, integer(rd)),
        Instruction::Alu { op, rd, operands } if op.carry().is_some() => plain(both(operands).or(CODES), integer(rd)),
        Instruction::Alu { op: Alu::UMul | Alu::SMul, rd, operands } => {
            plain(both(operands), integer(rd).or(one(Slot::Y)))
        }
        Instruction::Alu { rd, operands, .. } => plain(both(operands), integer(rd)),
        Instruction::AluCc { op: Alu::MulS, rd, operands } => {
            let state = CODES.or(one(Slot::Y));
            plain(both(operands).or(state), integer(rd).or(state))
        }
        Instruction::AluCc { op, rd, operands } if op.carry().is_some() => {
            plain(both(operands).or(CODES), integer(rd).or(CODES))
        }
        Instruction::AluCc { rd, operands, .. } => plain(both(operands), integer(rd).or(CODES)),
        Instruction::MoveIf { test, rd, operands } => {
            plain(tested(test).or(integer(operands.rs2)).or(integer(rd)), integer(rd))
        }
        Instruction::Load { rd, address, .. } => plain(both(address), integer(rd)),
        Instruction::Prefetch { address } => plain(both(address), Slots::NONE),
        Instruction::Store { rd, address, .. } => plain(both(address).or(integer(rd)), Slots::NONE),
        Instruction::Transfer { op, address, .. } if op.stores() => {
            plain(both(address).or(transferred(op)), Slots::NONE)
        }
        Instruction::Transfer { op, address, .. } => plain(both(address), transferred(op)),
        Instruction::Branch { test, .. } | Instruction::TrapIf { test, .. } => plain(tested(test), Slots::NONE),
        Instruction::Call { .. } => plain(Slots::NONE, integer(Register::LINK)),
        Instruction::JumpLink { rd, target } => plain(both(target), integer(rd)),
        Instruction::Return { target } => Effect { reads: both(target), saves: Some(false), writes: Slots::NONE },
        Instruction::Save { rd, operands } => Effect { reads: both(operands), saves: Some(true), writes: integer(rd) },
        Instruction::Restore { rd, operands } => {
            Effect { reads: both(operands), saves: Some(false), writes: integer(rd) }
        }
        Instruction::Float { op, rd, rs1, rs2 } => {
            let (first, second, result) = op.signature();
            let [first, second, result] = [(first, rs1), (Some(second), rs2), (result, rd)]
                .map(|(precision, register)| float(precision, register.number()));
            match op {
                Float::Compare { fcc, .. } => plain(first.or(second), one(Slot::fcc(fcc)).or(Slots::DEFERRED)),
                Float::Move(_, test) if test != Test::Always => {
                    plain(second.or(result).or(tested(test)), result.or(Slots::DEFERRED))
                }
                Float::MultiplyAdd { precision, rs3, .. } => {
                    plain(first.or(second).or(float(Some(precision), rs3.number())), result.or(Slots::DEFERRED))
                }
                _ => plain(first.or(second), result.or(Slots::DEFERRED)),
            }
        }
        Instruction::Vis { op, rd, rs1, rs2 } => {
            let banks = op.signature();
            let third = op.third_source(rd).map_or(Slots::NONE, |third| in_bank(Bank::Double, third.number()));
            plain(in_bank(banks.rs1, rs1).or(in_bank(banks.rs2, rs2)).or(third), in_bank(banks.rd, rd))
        }
        _ => Effect::default(),
    }
}

fn one(slot: Slot) -> Slots {
    Slots::of(&[slot])
}

fn integer(register: Register) -> Slots {
    if register == Register::ZERO { Slots::NONE } else { one(Slot::integer(register)) }
}

fn both(operands: Operands) -> Slots {
    integer(operands.rs1).or(integer(operands.rs2))
}

fn float(precision: Option<Precision>, number: u8) -> Slots {
    let register = FloatRegister::new(number);
    precision
        .filter(|&precision| precision != Precision::Quad)
        .map_or(Slots::NONE, |precision| one(Slot::float(precision, register)))
}

fn in_bank(bank: Bank, number: u8) -> Slots {
    match bank {
        Bank::None => Slots::NONE,
        Bank::Fcc => one(Slot::fcc(number)),
        Bank::Integer => integer(Register::new(number)),
        Bank::Single => float(Some(Precision::Single), number),
        Bank::Double => float(Some(Precision::Double), number),
    }
}

fn tested(test: Test) -> Slots {
    match test {
        Test::Always | Test::Never => Slots::NONE,
        Test::Icc(_) | Test::Xcc(_) => CODES,
        Test::Register(_, register) => integer(register),
        Test::Compare { rs1, rs2, .. } => integer(rs1).or(integer(rs2)),
        Test::Fcc { index, .. } => one(Slot::fcc(index)),
    }
}

/// The registers that a transfer loads or stores.
fn transferred(op: Transfer) -> Slots {
    match op {
        Transfer::Load { rd, .. } | Transfer::Store { rd, .. } => integer(rd),
        Transfer::LoadPair { rd } | Transfer::StorePair { rd } => integer(rd).or(integer(rd.partner())),
        Transfer::LoadFloat { precision, rd } | Transfer::StoreFloat { precision, rd } => {
            float(Some(precision), rd.number())
        }
        _ => op.exchanged().map_or(Slots::NONE, integer),
    }
}
