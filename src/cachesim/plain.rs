//! The fast path for the commonest study: one LRU cache on each side, and one behind them. `Level::access` is its plain twin.
//!
//! Where in its set a reference hits is as good as random once the filter has taken the repeats. So a set is searched and reordered
//! in vectors with no branch, and the misses of a whole batch are listed before the second level sees any.

use std::hint::select_unpredictable;

use resparc_uarch::{has_avx2, with_avx2};

use super::sets::{DIRTY, Sets, VALID};
use crate::active::Kind;

/// The bit of a listed address that makes it a write-back.
const IS_STORE: u64 = 1;

/// The parts of a cache that `Level::as_plain` finds plain.
pub(super) struct PlainLevel<'a> {
    pub sets: &'a mut Sets,
    pub dirty_bit: u64,
    pub misses: &'a mut u64,
    pub writebacks: &'a mut u64,
}

/// The ways that one vector holds.
const VECTOR_WAYS: usize = 4;

/// Whether a plain cache may have so many `ways`.
pub(super) fn has_code_for(ways: usize) -> bool {
    matches!(ways, 4 | 8 | 12 | 16) && has_avx2()
}

/// Serves a `batch` of blocks, each with its kind of reference in its two low bits, in the caches for data and for instructions and in the
/// `second` level. Returns how many accesses that has had. `listed` is a buffer.
pub(super) fn serve(
    batch: &[u64],
    mut first: [PlainLevel<'_>; 2],
    mut second: PlainLevel<'_>,
    listed: &mut Vec<u64>,
) -> u64 {
    listed.resize(listed.len().max(2 * batch.len() + 1), 0);
    let listed = listed.as_mut_slice();
    // SAFETY: only a host that has AVX2 has plain caches.
    let count = unsafe {
        with_avx2(
            #[inline(always)]
            || {
                let mut count = 0;
                for &word in batch {
                    let (kind, block) = (word & 3, word & !3);
                    let level = &mut first[usize::from(kind == Kind::Fetch as u64)];
                    if let Some(victim) = level.access(block, kind == Kind::Store as u64) {
                        listed[count..][..2].copy_from_slice(&[block, victim & !(VALID | DIRTY) | IS_STORE]);
                        count += 1 + usize::from(victim & DIRTY != 0);
                    }
                }
                for &word in &listed[..count] {
                    second.access(word & !IS_STORE, word & IS_STORE != 0);
                }
                count
            },
        )
    };
    count as u64
}

impl PlainLevel<'_> {
    /// Reads or writes a line. If that misses, returns the word of the line that it has evicted.
    ///
    /// # Safety
    ///
    /// The host must have AVX2.
    #[inline(always)]
    unsafe fn access(&mut self, address: u64, is_store: bool) -> Option<u64> {
        let (set, word) = self.sets.find(address);
        let dirty_bit = select_unpredictable(is_store, self.dirty_bit, 0);
        // SAFETY: the caller vouches for the host.
        let victim = unsafe {
            // The commonest size gets a copy of the code with no loops.
            match set.as_chunks_mut().0 {
                vectors @ [_, _] => renew(vectors, word, dirty_bit),
                vectors => renew(vectors, word, dirty_bit),
            }
        }?;
        *self.misses += 1;
        *self.writebacks += u64::from(victim & DIRTY != 0);
        Some(victim)
    }
}

/// Makes the line of `word` the first of a `set`. If it was missing, returns the word that has dropped out.
///
/// # Safety
///
/// The host must have AVX2.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
unsafe fn renew(set: &mut [[u64; VECTOR_WAYS]], word: u64, dirty_bit: u64) -> Option<u64> {
    use std::arch::x86_64::*;

    // SAFETY: the caller vouches for the host, and each load and store is of one array.
    unsafe {
        let load = |ways: &[u64; VECTOR_WAYS]| ways.as_ptr().cast::<__m256i>().read_unaligned();
        let mut found = 0;
        for ways in set.iter().rev() {
            let clean = _mm256_andnot_si256(_mm256_set1_epi64x(DIRTY as i64), load(ways));
            let is_same = _mm256_cmpeq_epi64(clean, _mm256_set1_epi64x(word as i64));
            found = found << VECTOR_WAYS | _mm256_movemask_pd(_mm256_castsi256_pd(is_same)) as u32;
        }
        let position = (found | 1 << (VECTOR_WAYS * set.len() - 1)).trailing_zeros();
        let displaced = set.as_flattened()[position as usize];
        // The first word of this vector moves into the next four ways.
        let mut carried = _mm256_set1_epi64x((select_unpredictable(found == 0, word, displaced) | dirty_bit) as i64);
        let mut numbers = _mm256_setr_epi64x(0, 1, 2, 3);
        for ways in set {
            let old = load(ways);
            let rotated = _mm256_permute4x64_epi64::<0b10_01_00_11>(old);
            let pushed = _mm256_blend_epi32::<0b11>(rotated, carried);
            let stays = _mm256_cmpgt_epi64(numbers, _mm256_set1_epi64x(position.into()));
            ways.as_mut_ptr().cast::<__m256i>().write_unaligned(_mm256_blendv_epi8(pushed, old, stays));
            carried = rotated;
            numbers = _mm256_add_epi64(numbers, _mm256_set1_epi64x(VECTOR_WAYS as i64));
        }
        (found == 0).then_some(displaced)
    }
}

#[cfg(not(target_arch = "x86_64"))]
unsafe fn renew(_: &mut [[u64; VECTOR_WAYS]], _: u64, _: u64) -> Option<u64> {
    unreachable!("no other host has AVX2")
}
