//! Memory as a debugger reaches it: as much as can be read, and with writes that overrule protection.

use std::io;

use resparc_runtime::Address;
use resparc_runtime::cpu::Cpu;
use resparc_runtime::memory::{Access, Memory, PAGE_SIZE, Protection};

/// Up to `length` bytes, ending before the first that cannot be read.
pub fn read(memory: &Memory, start: Address, length: u64) -> &[u8] {
    let length = memory.check(start, length, Access::Read).map_or_else(|fault| fault.address - start, |()| length);
    memory.bytes(start, length).expect("just checked")
}

/// Changes the registers of a bare processor's callers that belong where `bytes` were written, at `start`.
pub fn change_resident_windows(cpu: &mut Cpu, start: Address, bytes: &[u8]) {
    for (address, &byte) in (start.0..).zip(bytes) {
        if let Some(mut word) = cpu.resident_word(Address(address & !3)).map(u32::to_be_bytes) {
            word[address as usize % 4] = byte;
            cpu.set_resident_word(Address(address & !3), u32::from_be_bytes(word));
        }
    }
}

/// Writes to any mapped page, except a read-only one that others would see change.
pub fn write(memory: &mut Memory, mut start: Address, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        let (part, rest) = bytes.split_at(bytes.len().min((PAGE_SIZE - start.0 % PAGE_SIZE) as usize));
        write_in_page(memory, start, part)?;
        (start, bytes) = (start + part.len() as u64, rest);
    }
    Ok(())
}

fn write_in_page(memory: &mut Memory, start: Address, bytes: &[u8]) -> io::Result<()> {
    let (page, protection) = (start.align_down(PAGE_SIZE), memory.protection(start));
    if memory.is_shared(start) && !protection.contains(Protection::WRITE) {
        return Err(io::Error::from_raw_os_error(libc::EACCES));
    }
    // Protecting a page anew also drops the code that was decoded from it.
    memory.protect(page..page + PAGE_SIZE, Protection::WRITE)?;
    memory.bytes_mut(start, bytes.len() as u64).expect("just protected").copy_from_slice(bytes);
    memory.protect(page..page + PAGE_SIZE, protection)
}
