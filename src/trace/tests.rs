//! Tests that no content of a trace takes memory without bound.

use resparc_runtime::Address;
use resparc_runtime::code::Resurrected;
use resparc_runtime::memory::PAGE_SIZE;

use super::codec::state::CodecState;
use crate::support::container::Problem;

#[test]
fn code_beyond_the_limit_is_refused() {
    let mut state = CodecState::new(Resurrected::default(), 8, true);
    assert!(
        matches!(state.learn(Address(1 << 40), 0), Err(Problem::Unfit(cause)) if cause.contains("256 MiB of code"))
    );
    let pages = (0..).step_by(PAGE_SIZE as usize).take_while(|&page| state.learn(Address(page), 0).is_ok());
    assert_eq!(pages.count() as u64 * PAGE_SIZE, 256 << 20);
}
