//! The buffer that both Rust and translated code append records to.
//!
//! Invariant: the length never exceeds the capacity. Translated code appends with no bounds check, so whoever enters it
//! must bound its work by [`AppendBuffer::free_space`].

use std::ops::Deref;

/// Plain data that translated code may write.
///
/// # Safety
///
/// Every pattern of bits must be a valid value.
pub unsafe trait Record: Copy {}

// SAFETY: every pattern of bits is a valid integer.
unsafe impl Record for [u64; 2] {}

/// Up to `N` records in a row. It dereferences to the slice of those that were appended.
#[derive(Debug)]
#[repr(C)]
pub struct AppendBuffer<T, const N: usize> {
    len: usize,
    records: [T; N],
}

impl<T: Record, const N: usize> AppendBuffer<T, N> {
    /// The offset of the first record.
    pub(crate) const FIRST_RECORD: usize = std::mem::offset_of!(Self, records);

    /// An empty buffer on the heap. The host provides its pages only as they are touched.
    pub fn boxed() -> Box<Self> {
        // SAFETY: zeros are a length of 0, and valid records.
        unsafe { Box::new_zeroed().assume_init() }
    }

    /// An empty buffer in place, whose storage holds copies of `filler`.
    pub(crate) fn new(filler: T) -> Self {
        Self { len: 0, records: [filler; N] }
    }

    /// How many more records fit.
    #[inline]
    pub fn free_space(&self) -> usize {
        N - self.len
    }

    /// Appends a record. Panics if the buffer is full.
    #[inline]
    pub fn push(&mut self, record: T) {
        self.records[self.len] = record;
        self.len += 1;
    }

    /// Empties the buffer.
    #[inline]
    pub fn clear(&mut self) {
        self.len = 0;
    }

    /// Empties the buffer, and returns the records that it held.
    #[inline]
    pub fn take(&mut self) -> &[T] {
        &self.records[..std::mem::take(&mut self.len)]
    }

    /// Where the next record goes, for translated code to append in place.
    #[inline]
    pub fn tail(&mut self) -> *mut T {
        self.records.as_mut_ptr().wrapping_add(self.len)
    }

    /// Takes in what was appended in place, up to `tail`. Panics if that lies outside the buffer.
    #[inline]
    pub fn set_tail(&mut self, tail: *mut T) {
        self.set_len(tail.addr().wrapping_sub(self.records.as_ptr().addr()) / size_of::<T>());
    }

    /// The host addresses of the first record and of the length, for compiled code that updates the length itself.
    pub(crate) fn addresses(&mut self) -> (usize, usize) {
        (self.records.as_mut_ptr().expose_provenance(), (&raw mut self.len).expose_provenance())
    }

    /// Makes the buffer hold the first `len` records of its storage. Panics if there are not so many.
    #[inline]
    pub(crate) fn set_len(&mut self, len: usize) {
        assert!(len <= N, "a buffer's tail lies inside it");
        self.len = len;
    }

    /// All `N` places for records, with those beyond the length.
    #[inline]
    pub(crate) fn storage(&self) -> &[T; N] {
        &self.records
    }

    /// All `N` places for records, to change them.
    #[inline]
    pub(crate) fn storage_mut(&mut self) -> &mut [T; N] {
        &mut self.records
    }
}

impl<T, const N: usize> Deref for AppendBuffer<T, N> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.records[..self.len]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_that_are_written_in_place_follow_those_that_were_pushed() {
        let mut buffer = AppendBuffer::<[u64; 2], 3>::boxed();
        buffer.push([1, 2]);
        let tail = buffer.tail();
        // SAFETY: there is space for two more records.
        unsafe { tail.write([3, 4]) };
        buffer.set_tail(tail.wrapping_add(1));
        assert_eq!(buffer.free_space(), 1);
        assert_eq!(buffer.take(), [[1, 2], [3, 4]]);
        assert_eq!(buffer.free_space(), 3);
    }

    #[test]
    #[should_panic(expected = "lies inside")]
    fn a_tail_beyond_the_end_is_refused() {
        let mut buffer = AppendBuffer::<[u64; 2], 3>::boxed();
        let tail = buffer.tail().wrapping_add(4);
        buffer.set_tail(tail);
    }
}
