//! Writing x86-64 instructions without Cranelift, where it would take too long: in templates and in chains.

/// Appends x86-64 instructions to the [`ByteSink`] that `$writer.bytes()` returns.
macro_rules! asm {
    ($writer:expr; $($instructions:tt)*) => {{
        let bytes = $writer.bytes();
        dynasm::dynasm!(bytes; .arch x64; $($instructions)*)
    }};
}

/// What `dynasm!` appends to.
#[derive(Default)]
pub(crate) struct ByteSink(pub Vec<u8>);

impl ByteSink {
    pub fn extend<'a>(&mut self, bytes: impl IntoIterator<Item = &'a u8>) {
        self.0.extend(bytes);
    }

    pub fn push(&mut self, byte: u8) {
        self.0.push(byte);
    }

    pub fn push_i8(&mut self, value: i8) {
        self.push(value as u8);
    }

    pub fn push_i32(&mut self, value: i32) {
        self.extend(&value.to_le_bytes());
    }

    pub fn push_i64(&mut self, value: i64) {
        self.extend(&value.to_le_bytes());
    }
}
