//! The functions through which a compiled wrong path consults the predictors. Each returns 0 or 1.

use resparc_runtime::Address;
use resparc_uarch::Transfer;

use crate::instrument::events::prediction::Predictors;

/// A helper. It takes the address by which the predictors know a transfer, and for a jump where that leads.
pub(super) type Helper = extern "C" fn(&Predictors, u64, u64) -> u64;

pub(super) extern "C" fn predicts_taken(predictors: &Predictors, branch: u64, _: u64) -> u64 {
    predictors.predicts_taken(Address(branch)).into()
}

pub(super) extern "C" fn knows_direct_target(predictors: &Predictors, key: u64, _: u64) -> u64 {
    predictors.knows(key, Transfer::Direct).into()
}

pub(super) extern "C" fn knows_indirect_target(predictors: &Predictors, key: u64, target: u64) -> u64 {
    predictors.knows(key, Transfer::Indirect(target)).into()
}

pub(super) extern "C" fn knows_return(predictors: &Predictors, key: u64, call: u64) -> u64 {
    predictors.knows(key, Transfer::Return(call)).into()
}
