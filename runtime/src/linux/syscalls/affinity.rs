//! The processors that a thread may run on. Its choice is kept and reported, and binds no host thread.

use rustix::io::Errno;

use super::{Outcome, require};
use crate::Address;
use crate::linux::abi::StructReader;
use crate::linux::kernel::Kernel;
use crate::linux::task::threads::Traits;

impl Kernel {
    pub(super) fn sched_getaffinity(&mut self, thread: i32, size: u64, mask: Address) -> Outcome<u64> {
        let (word, words) = (self.width().bytes(), self.mask_words());
        require(size >= word * words && size.is_multiple_of(word), Errno::INVAL)?;
        let traits = self.traits_of(thread)?.copied().unwrap_or_default();
        let mut longs = vec![0u64; words as usize];
        for core in self.allowed_cores(traits) {
            longs[(core / (8 * word)) as usize] |= 1 << (core % (8 * word));
        }
        self.put(mask, self.structure().longs(longs))?;
        Ok(word * words)
    }

    pub(super) fn sched_setaffinity(&mut self, thread: i32, size: u64, mask: Address) -> Outcome {
        self.traits_of(thread)?;
        let word = self.width().bytes();
        let given = self.mask_words().min(size / word);
        let mut fields = StructReader::read_longs(&self.guest.memory, mask, given)?;
        let longs: Vec<_> = (0..given).map(|_| fields.unsigned_long()).collect();
        let allows = |core: u64| {
            longs.get((core / (8 * word)) as usize).is_some_and(|long| long >> (core % (8 * word)) & 1 == 1)
        };
        let cores = 0..self.launch.cores as u64;
        require(cores.clone().any(allows), Errno::INVAL)?;
        if let Some(traits) = self.traits_of(thread)? {
            traits.shunned = Default::default();
            cores.filter(|&core| !allows(core)).for_each(|core| traits.shunned[core as usize / 32] |= 1 << (core % 32));
        }
        Ok(())
    }

    /// Writes the processor that the thread is on, or else the first that it has asked for.
    pub(super) fn getcpu(&mut self, processor: Option<Address>, node: Option<Address>) -> Outcome {
        let allowed = self.allowed_cores(self.threads.current().traits);
        let core = allowed.min_by_key(|&core| core != self.processors.current as u64).unwrap_or(0);
        self.put_optional(processor, (core as u32).to_be_bytes())?;
        self.put_optional(node, [0; 4])
    }

    fn allowed_cores(&self, traits: Traits) -> impl Iterator<Item = u64> + use<> {
        (0..self.launch.cores as u64).filter(move |core| traits.shunned[*core as usize / 32] >> (core % 32) & 1 == 0)
    }

    /// The words of a mask that has a bit for each processor.
    fn mask_words(&self) -> u64 {
        (self.launch.cores as u64).div_ceil(8 * self.width().bytes())
    }

    /// The settings of `thread`, where 0 is the caller, or `None` if it is another process. Fails if there is no such one.
    pub(super) fn traits_of(&mut self, thread: i32) -> Outcome<Option<&mut Traits>> {
        let id = if thread == 0 { self.threads.current().id } else { thread };
        let found = self.threads.find(id);
        require(found.is_some() || thread > 0 && self.identity.exists(id), Errno::SRCH)?;
        Ok(found.map(|thread| &mut thread.traits))
    }
}
