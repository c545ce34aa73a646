//! The user and the groups that own the process, and its capabilities.
//!
//! They are those of the host process, so they change only if that is the guest's alone. A repeatable run is a user without privileges.

use rustix::io::Errno;
use rustix::process;

use super::{Outcome, fail, host_result, require};
use crate::Address;
use crate::linux::abi::{StructReader, StructWriter};
use crate::linux::kernel::Kernel;
use crate::linux::task::identity::Owner;

/// The id that leaves one as it is.
const UNCHANGED: u32 = u32::MAX;
/// What a 16-bit call reports for an id that is too large.
const OVERFLOW_ID: u32 = 65534;
const MOST_GROUPS: u32 = 1 << 16;
/// The versions of `capget`, with how many words each set has.
const CAPABILITY_VERSIONS: [(u32, u64); 3] = [(0x1998_0330, 1), (0x2007_1026, 2), (0x2008_0522, 2)];

/// How many bits the ids of a call have. The oldest 32-bit calls have 16.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IdSize {
    Short,
    Int,
}

impl IdSize {
    /// An id that the guest has passed.
    pub fn widen(self, id: u32) -> u32 {
        match (self, id as u16) {
            (Self::Int, _) => id,
            (Self::Short, u16::MAX) => UNCHANGED,
            (Self::Short, id) => id.into(),
        }
    }

    fn narrow(self, id: u32) -> u32 {
        if self == Self::Short && id > u16::MAX.into() { OVERFLOW_ID } else { id }
    }

    fn bytes(self) -> u64 {
        if self == Self::Short { 2 } else { 4 }
    }
}

impl Kernel {
    /// The real id if `index` is 0, and the effective one if it is 1.
    pub(super) fn owner(&mut self, owner: Owner, index: usize, size: IdSize) -> Outcome<u32> {
        Ok(size.narrow(self.identity.owners(owner)[index]))
    }

    /// Writes the real, the effective and the saved id.
    pub(super) fn put_owners(&mut self, owner: Owner, places: [Address; 3]) -> Outcome {
        let ids = self.identity.owners(owner);
        places.into_iter().zip(ids).try_for_each(|(place, id)| self.put(place, id.to_be_bytes()))
    }

    /// Sets ids as `setuid` does given one, `setreuid` given two, and `setresuid` given three.
    pub(super) fn set_owners<const N: usize>(&mut self, owner: Owner, ids: [u32; N], size: IdSize) -> Outcome {
        self.be_alone()?;
        let ids = ids.map(|id| size.widen(id));
        if !self.may_change_owners() {
            return keep(&ids, self.identity.owners(owner));
        }
        // SAFETY: these have no precondition.
        host_result(unsafe {
            match (owner, &ids[..]) {
                (Owner::User, &[id]) => libc::setuid(id),
                (Owner::Group, &[id]) => libc::setgid(id),
                (Owner::User, &[real, effective]) => libc::setreuid(real, effective),
                (Owner::Group, &[real, effective]) => libc::setregid(real, effective),
                (Owner::User, _) => libc::setresuid(ids[0], ids[1], ids[2]),
                (Owner::Group, _) => libc::setresgid(ids[0], ids[1], ids[2]),
            }
        })
        .map(drop)
    }

    /// Sets the id for access to files, and returns the former one. As in Linux, a refusal is not reported.
    pub(super) fn set_file_owner(&mut self, owner: Owner, id: u32, size: IdSize) -> Outcome<u32> {
        self.be_alone()?;
        if !self.may_change_owners() {
            return self.owner(owner, 1, size);
        }
        // SAFETY: these have no precondition.
        let former = unsafe {
            if owner == Owner::User { libc::setfsuid(size.widen(id)) } else { libc::setfsgid(size.widen(id)) }
        };
        Ok(size.narrow(former as u32))
    }

    pub(super) fn getgroups(&mut self, count: i32, list: Address, size: IdSize) -> Outcome<usize> {
        let groups = if self.launch.repeatable { Vec::new() } else { process::getgroups()? };
        if count != 0 {
            require(usize::try_from(count).is_ok_and(|count| count >= groups.len()), Errno::INVAL)?;
            for (index, group) in (0..).zip(&groups) {
                self.guest.memory.store_sized(
                    list + index * size.bytes(),
                    size.bytes(),
                    size.narrow(group.as_raw()).into(),
                )?;
            }
        }
        Ok(groups.len())
    }

    pub(super) fn setgroups(&mut self, count: u32, list: Address, size: IdSize) -> Outcome {
        self.be_alone()?;
        require(self.may_change_owners(), Errno::PERM)?;
        require(count <= MOST_GROUPS, Errno::INVAL)?;
        let load = |index: u64| self.guest.memory.load_sized(list + index * size.bytes(), size.bytes());
        let groups: Vec<_> =
            (0..count.into()).map(|index| load(index).map(|id| size.widen(id as u32))).collect::<Result<_, _>>()?;
        // SAFETY: the array has this length.
        host_result(unsafe { libc::setgroups(groups.len(), groups.as_ptr()) }).map(drop)
    }

    pub(super) fn capget(&mut self, header: Address, sets: Option<Address>) -> Outcome {
        let (mut host_header, words) = match self.capability_header(header) {
            // This is how a program asks for the version.
            Err(super::NoResult::Failed(Errno::INVAL)) if sets.is_none() => return Ok(()),
            other => other?,
        };
        let mut host = [0u32; 6];
        // SAFETY: there is room for the sets of any version.
        host_result(unsafe { libc::syscall(libc::SYS_capget, &raw mut host_header, &raw mut host) })?;
        let shown = host.into_iter().take(3 * words as usize).map(|word| if self.launch.repeatable { 0 } else { word });
        self.put_optional(sets, shown.fold(self.structure(), StructWriter::int))
    }

    pub(super) fn capset(&mut self, header: Address, sets: Address) -> Outcome {
        let (mut host_header, words) = self.capability_header(header)?;
        self.be_alone()?;
        let mut fields = StructReader::read(&self.guest.memory, sets, 12 * words)?;
        let host: [i32; 6] = std::array::from_fn(|index| if (index as u64) < 3 * words { fields.int() } else { 0 });
        if !self.may_change_owners() {
            return require(self.launch.repeatable && host == [0; 6], Errno::PERM);
        }
        // SAFETY: these are the sets of any version.
        host_result(unsafe { libc::syscall(libc::SYS_capset, &raw mut host_header, &raw const host) }).map(drop)
    }

    /// The host's version and process for a header of the guest's, and how many words each set has.
    fn capability_header(&mut self, header: Address) -> Outcome<([u32; 2], u64)> {
        let mut fields = StructReader::read(&self.guest.memory, header, 8)?;
        let (version, process) = (fields.int() as u32, fields.int());
        let Some(&(_, words)) = CAPABILITY_VERSIONS.iter().find(|known| known.0 == version) else {
            self.guest.memory.store(header, CAPABILITY_VERSIONS[2].0)?;
            return fail(Errno::INVAL);
        };
        let host = if self.threads.get(process).is_some() { 0 } else { self.identity.to_host(process) };
        Ok(([version, host as u32], words))
    }

    /// Whether the effective user is root.
    pub(super) fn is_administrator(&self) -> bool {
        self.identity.owners(Owner::User)[1] == 0
    }

    fn may_change_owners(&self) -> bool {
        self.owns_host_process() && !self.launch.repeatable
    }
}

/// Succeeds if the ids that are `wanted` change nothing, given the process's `own`.
fn keep(wanted: &[u32], own: [u32; 3]) -> Outcome {
    if let [id] = *wanted {
        require(id != UNCHANGED, Errno::INVAL)?;
        return require(id == own[1], Errno::PERM);
    }
    require(wanted.iter().zip(own).all(|(&id, own)| id == UNCHANGED || id == own), Errno::PERM)
}

#[cfg(test)]
mod tests {
    use super::{UNCHANGED, keep};

    /// A set-user-id process that gives up its privileges must not be told that it has.
    #[test]
    fn exchanging_the_real_and_effective_id_is_refused() {
        let own = [1000, 7, 7];
        assert!(keep(&[1000, 7, 7], own).is_ok() && keep(&[UNCHANGED, 7], own).is_ok() && keep(&[7], own).is_ok());
        for wanted in [&[1000][..], &[UNCHANGED, 1000], &[7, 1000], &[1000, 1000, 1000], &[UNCHANGED, UNCHANGED, 1000]]
        {
            assert!(keep(wanted, own).is_err(), "{wanted:?}");
        }
    }
}
