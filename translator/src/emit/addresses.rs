//! Addresses as sums of values and a constant, so that one access can vouch for others near it.

use cranelift_codegen::ir::{InstructionData, Opcode, Value};
use resparc_runtime::memory::GUARD;

use super::{Emitter, FunctionKind};

/// The terms of a [`Sum`]. Three make an element of a matrix: its start, its column and its row.
pub(crate) type Terms<T> = [Option<T>; 3];

/// A sum of a few terms and a constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sum<T = Value> {
    /// The terms, in ascending order.
    pub terms: Terms<T>,
    pub constant: i64,
}

/// An access that has succeeded: its address lies in the address space, and has this alignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Accessed<T = Value> {
    pub address: Sum<T>,
    pub alignment: u64,
}

impl<T: Ord> Sum<T> {
    pub fn new(mut terms: Terms<T>, constant: i64) -> Self {
        terms.sort_unstable();
        Self { terms, constant }
    }
}

impl Accessed {
    /// Whether `address` must be a multiple of `alignment`.
    pub fn aligns(self, address: Sum, alignment: u64) -> bool {
        self.alignment >= alignment && self.distance(address).is_some_and(|distance| distance.is_multiple_of(alignment))
    }

    /// Whether a 64-bit `address` must lie in the address space or in its guard pages.
    pub fn bounds(self, address: Sum) -> bool {
        self.distance(address).is_some_and(|distance| distance <= GUARD / 2)
    }

    fn distance(self, address: Sum) -> Option<u64> {
        (self.address.terms == address.terms)
            .then(|| self.address.constant.wrapping_sub(address.constant).unsigned_abs())
    }
}

impl<F: FunctionKind> Emitter<'_, '_, F> {
    /// The sum of `values` and `constant`, in the form that all equal sums have as far as their instructions show it.
    pub(crate) fn as_sum(&self, values: Terms<Value>, constant: i64) -> Sum {
        let parts = values.map(|value| value.map_or((None, 0), |value| self.split_constant(value)));
        let constant = parts.iter().fold(constant, |sum, part| sum.wrapping_add(part.1));
        let sum = Sum::new(parts.map(|part| part.0), constant);
        // The first term is free if any is, so it can take a part of another.
        for index in (1..sum.terms.len()).filter(|_| sum.terms[0].is_none()) {
            if let Some([a, b]) = sum.terms[index].and_then(|term| self.addends(term)) {
                let mut terms = sum.terms;
                (terms[0], terms[index]) = (Some(a), Some(b));
                return self.as_sum(terms, constant);
            }
        }
        sum
    }

    /// The value that `value` exceeds by a constant, if it is no constant itself, and that constant.
    pub(crate) fn split_constant(&self, value: Value) -> (Option<Value>, i64) {
        if let Some(constant) = self.as_constant(value) {
            return (None, constant as i64);
        }
        let Some(InstructionData::Binary { opcode, args: [a, b] }) = self.definition(value) else {
            return (Some(value), 0);
        };
        let (rest, constant) = match (opcode, self.as_constant(a), self.as_constant(b)) {
            (Opcode::Iadd, _, Some(constant)) => (a, constant),
            (Opcode::Iadd, Some(constant), _) => (b, constant),
            (Opcode::Isub, _, Some(constant)) => (a, constant.wrapping_neg()),
            _ => return (Some(value), 0),
        };
        let (root, inner) = self.split_constant(rest);
        (root, inner.wrapping_add(constant as i64))
    }

    fn addends(&self, value: Value) -> Option<[Value; 2]> {
        match self.definition(value)? {
            InstructionData::Binary { opcode: Opcode::Iadd, args } => Some(args),
            _ => None,
        }
    }
}
