//! What the guest can learn about the machine, and the limits and settings of its process.

use rustix::io::Errno;

use super::{Outcome, require};
use crate::linux::abi::{StructReader, StructWriter};
use crate::linux::kernel::Kernel;
use crate::linux::task::clock::Clock;
use crate::linux::task::limits::{FIXED_MEMORY, INFINITY};
use crate::memory::PAGE_SIZE;
use crate::{Address, Width};

/// The kernel whose calls and structures are simulated.
const RELEASE: &str = "6.1.0";
const DOMAIN: &[u8] = b"(none)";
/// The bytes of each name that `uname` reports, with its terminator.
const NAME_SIZE: usize = 65;
/// `RLIM_INFINITY` in the 32-bit `getrlimit` and `setrlimit`.
const INFINITY_32: u64 = 0x7fff_ffff;
/// The persona to which `uname` reports a 32-bit machine.
const PER_LINUX32: u32 = 8;
const ADDR_NO_RANDOMIZE: u32 = 0x4_0000;
const PERSONA_QUERY: u32 = u32::MAX;

impl Kernel {
    pub(super) fn uname(&mut self, names: Address) -> Outcome {
        let host = rustix::system::uname();
        let node = if self.launch.repeatable { b"resparc" } else { host.nodename().to_bytes() };
        let release = self.launch.release.as_deref().unwrap_or(RELEASE).as_bytes();
        let release = &release[..release.len().min(NAME_SIZE - 1)];
        let machine: &[u8] = if self.persona & PER_LINUX32 == 0 { b"sparc64" } else { b"sparc" };
        let fields = [b"Linux", node, release, b"#1 SMP resparc", machine, DOMAIN];
        self.put(
            names,
            fields
                .iter()
                .fold(self.structure(), |structure, field| structure.bytes(field).bytes([0]).align(NAME_SIZE as u64)),
        )
    }

    pub(super) fn sysinfo(&mut self, info: Address) -> Outcome {
        let host = rustix::system::sysinfo();
        let sizes = [host.totalram, host.freeram, host.sharedram, host.bufferram, host.totalswap, host.freeswap];
        let (loads, sizes, processes) = if self.launch.repeatable {
            ([0; 3], [FIXED_MEMORY, FIXED_MEMORY, 0, 0, 0, 0], 1)
        } else {
            (host.loads, sizes.map(|units| units * u64::from(host.mem_unit)), host.procs)
        };
        // A 32-bit process counts in pages if its words cannot count the bytes.
        let is_narrow = self.width() == Width::Bits32;
        let unit = if is_narrow && sizes.iter().any(|&size| size > u32::MAX.into()) { PAGE_SIZE } else { 1 };
        let structure = self.structure().long(self.now(Clock::Monotonic).as_secs()).longs(loads);
        let structure = structure.longs(sizes.map(|size| size / unit)).short(processes).longs([0; 2]).int(unit);
        self.put(info, structure.pad_to(if is_narrow { 64 } else { 112 }))
    }

    pub(super) fn getdomainname(&mut self, name: Address, size: i32) -> Outcome {
        require(usize::try_from(size).is_ok_and(|size| size > DOMAIN.len()), Errno::INVAL)?;
        self.put(name, [DOMAIN, &[0]].concat())
    }

    pub(super) fn getrandom(&mut self, buffer: Address, size: u64, flags: u32) -> Outcome<u64> {
        let source = flags & !libc::GRND_NONBLOCK;
        require([0, libc::GRND_RANDOM, libc::GRND_INSECURE].contains(&source), Errno::INVAL)?;
        let size = size.min(i32::MAX as u64);
        self.random.fill(self.guest.memory.bytes_mut(buffer, size)?)?;
        Ok(size)
    }

    pub(super) fn getrlimit(&mut self, resource: u32, limit: Address) -> Outcome {
        self.put(limit, self.structure().longs(self.limits.get(resource)?.map(|limit| limit.min(self.infinity()))))
    }

    pub(super) fn setrlimit(&mut self, resource: u32, limit: Address) -> Outcome {
        let mut fields = StructReader::read_longs(&self.guest.memory, limit, 2)?;
        let limit = [fields.unsigned_long(), fields.unsigned_long()];
        self.set_limit(resource, limit.map(|limit| if limit >= self.infinity() { INFINITY } else { limit }))
    }

    pub(super) fn prlimit64(
        &mut self,
        process: i32,
        resource: u32,
        new: Option<Address>,
        old: Option<Address>,
    ) -> Outcome {
        require(
            process == 0 || process == self.identity.process() || self.threads.get(process).is_some(),
            if self.identity.exists(process) { Errno::PERM } else { Errno::SRCH },
        )?;
        let previous = self.limits.get(resource)?;
        if let Some(new) = new {
            let mut fields = StructReader::read(&self.guest.memory, new, 16)?;
            self.set_limit(resource, [fields.wide(), fields.wide()])?;
        }
        self.put_optional(old, StructWriter::new(Width::Bits64).longs(previous))
    }

    fn infinity(&self) -> u64 {
        if self.width() == Width::Bits32 { INFINITY_32 } else { INFINITY }
    }

    /// Sets the persona, and returns the former one. Addresses are never random, so the flag that asks for that has
    /// nothing to change.
    pub(super) fn personality(&mut self, persona: u32) -> Outcome<u32> {
        // SPARC's kernel never reports `PER_LINUX32`, and lets no process go back from it to `PER_LINUX`.
        let former = self.persona & !PER_LINUX32;
        if persona == PERSONA_QUERY {
            return Ok(former);
        }
        if persona & !(PER_LINUX32 | ADDR_NO_RANDOMIZE) != 0 {
            return self.unsupported(format!("personality {persona:#x}"), Errno::INVAL);
        }
        self.persona = persona | self.persona & PER_LINUX32;
        Ok(former)
    }
}
