//! Signed numbers of 56 bits, in one to eight bytes.
//!
//! The bytes are little-endian. Their lowest bits are as many zeros as there are further bytes, and then a one, so reading
//! a number takes no branch.

use resparc_runtime::Address;

/// Numbers that are appended, or read in order.
#[derive(Default)]
pub(in crate::trace) struct Stream {
    pub bytes: Vec<u8>,
    /// The offset of the next byte to read, which passes the end if more is read than there is.
    position: usize,
    /// Where the code that was last written or read ends.
    end_of_code: Address,
}

/// Reads a stream, with a position of its own that can stay in a register.
pub(in crate::trace) struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
    stream_position: &'a mut usize,
}

impl Stream {
    pub const MAX_NUMBER_BYTES: usize = 8;

    /// Appends the low 56 bits of `number`.
    #[inline]
    pub fn put(&mut self, number: i64) {
        let (bytes, length) = Self::encode(number);
        let end = self.bytes.len() + length;
        self.bytes.extend(bytes);
        self.bytes.truncate(end);
    }

    /// Appends the low 56 bits of each of `numbers`, with no branch that depends on them.
    #[inline(always)]
    pub fn put_all(&mut self, numbers: impl ExactSizeIterator<Item = i64>) {
        let count = numbers.len();
        self.bytes.reserve(Self::MAX_NUMBER_BYTES * count);
        let (start, mut end) = (self.bytes.as_mut_ptr(), self.bytes.len());
        for number in numbers.take(count) {
            let (bytes, length) = Self::encode(number);
            // SAFETY: there is space for so many numbers of the greatest length.
            unsafe { start.add(end).cast::<[u8; Self::MAX_NUMBER_BYTES]>().write(bytes) };
            end += length;
        }
        // SAFETY: all bytes up to the end have been written.
        unsafe { self.bytes.set_len(end) };
    }

    /// The bytes for the low 56 bits of `number`, and how many of them count.
    #[inline(always)]
    pub fn encode(number: i64) -> ([u8; Self::MAX_NUMBER_BYTES], usize) {
        /// The further bytes of a number, by the leading zeros of its magnitude with the mark.
        const FURTHER: [u8; 64] = {
            let (mut further, mut zeros) = ([0; 64], 8);
            while zeros < further.len() {
                further[zeros] = (63 - zeros as u8) / 7;
                zeros += 1;
            }
            further
        };
        let marked = number << 8 >> 7 | 1;
        let further = FURTHER[((marked ^ marked >> 63) | 1).leading_zeros() as usize];
        ((marked << further).to_le_bytes(), usize::from(further) + 1)
    }

    /// The number that starts with these `bytes`, which must be no longer and not negative.
    pub fn decode_short(bytes: [u8; 2]) -> usize {
        if bytes[0] & 1 != 0 { usize::from(bytes[0] >> 1) } else { usize::from(u16::from_le_bytes(bytes) >> 2) }
    }

    /// The next number, or 0 past the end.
    pub fn take(&mut self) -> i64 {
        self.cursor().take()
    }

    #[inline(always)]
    pub fn cursor(&mut self) -> Cursor<'_> {
        Cursor { bytes: &self.bytes, position: self.position, stream_position: &mut self.position }
    }

    /// Appends all 64 bits of an address, as two numbers.
    pub fn put_address(&mut self, Address(address): Address) {
        self.put((address >> 32) as i64);
        self.put((address as u32).into());
    }

    pub fn take_address(&mut self) -> Address {
        Address((self.take() << 32 | self.take()) as u64)
    }

    pub fn put_word(&mut self, pc: Address, bits: u32) {
        self.put((pc - self.end_of_code) as i64 / 4);
        self.put(bits.into());
        self.end_of_code = pc + 4;
    }

    pub fn take_word(&mut self) -> (Address, u32) {
        let pc = self.end_of_code + (4 * self.take()) as u64;
        self.end_of_code = pc + 4;
        (pc, self.take() as u32)
    }

    pub fn has_more(&self) -> bool {
        self.position < self.bytes.len()
    }

    /// Whether exactly the stream's bytes have been read, no fewer and no more.
    pub fn is_spent(&self) -> bool {
        self.position == self.bytes.len()
    }

    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        (self.position, self.end_of_code) = Default::default();
    }
}

impl Cursor<'_> {
    /// The next number, or 0 past the end.
    #[inline(always)]
    pub fn take(&mut self) -> i64 {
        let word = match self.bytes.get(self.position..).and_then(<[u8]>::first_chunk) {
            Some(&bytes) => i64::from_le_bytes(bytes),
            None => last_word(self.bytes, self.position),
        };
        let length = (word | 0x80).trailing_zeros() + 1;
        self.position += length as usize;
        word << (64 - 8 * length) >> (64 - 7 * length)
    }

    /// The next number, if there is one and it is not negative. Numbers of one byte take a fast path.
    #[inline(always)]
    pub fn take_index(&mut self) -> Option<usize> {
        let (byte, before) = (*self.bytes.get(self.position)?, self.position);
        if byte & 0x81 == 1 {
            self.position += 1;
            return Some(usize::from(byte >> 1));
        }
        usize::try_from(self.take()).inspect_err(|_| self.position = before).ok()
    }
}

impl Drop for Cursor<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.stream_position = self.position;
    }
}

#[cold]
fn last_word(bytes: &[u8], position: usize) -> i64 {
    bytes.get(position..).unwrap_or_default().iter().rfold(0, |word, &byte| word << 8 | i64::from(byte))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_byte_holds_seven_bits() {
        let bytes = |number| {
            let mut stream = Stream::default();
            stream.put(number);
            stream.bytes
        };
        assert_eq!([0, 63, -1, -64].map(bytes), [[0x01], [0x7f], [0xff], [0x81]]);
        assert_eq!([64, -65].map(bytes), [[0x02, 0x01], [0xfe, 0xfe]]);
        assert_eq!(bytes(-1 << 55), [0x80, 0, 0, 0, 0, 0, 0, 0x80]);
    }

    #[test]
    fn every_short_number_is_decoded() {
        for number in 0..1 << 13 {
            let ([first, second, ..], _) = Stream::encode(number as i64);
            assert_eq!(Stream::decode_short([first, second]), number);
        }
    }

    proptest! {
        #[test]
        fn what_is_put_is_taken(numbers in prop::collection::vec((any::<i64>(), 8..64), 0..20), address: u64) {
            let mut stream = Stream::default();
            stream.put_address(Address(address));
            let (first, rest) = numbers.split_at(numbers.len() / 2);
            first.iter().for_each(|(number, shift)| stream.put(number >> shift));
            stream.put_all(rest.iter().map(|(number, shift)| number >> shift));
            prop_assert_eq!(stream.take_address(), Address(address));
            for (number, shift) in numbers {
                prop_assert_eq!(stream.take(), number >> shift);
            }
            prop_assert!(stream.is_spent());
            prop_assert_eq!((stream.take(), stream.is_spent()), (0, false));
        }
    }
}
