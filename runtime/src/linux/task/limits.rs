//! Resource limits.
//!
//! Limits are kept here and not in the host, where they would bind the simulator too. The calls that use a resource
//! look up its limit, and a host program that the guest starts inherits them all.

use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The value that means "no limit".
pub const INFINITY: u64 = u64::MAX;
/// The most that a limit makes of the first thread's stack, which is mapped whole.
pub const LARGEST_STACK: u64 = 1 << 30;
/// The memory that a repeatable run is told of.
pub const FIXED_MEMORY: u64 = 4 << 30;

// SPARC's numbers for the resources whose limits take effect.
pub const PROCESSOR_TIME: usize = 0;
pub const FILE_SIZE: usize = 1;
pub const DATA: usize = 2;
pub const STACK: usize = 3;
const DESCRIPTORS: usize = 6;
pub const THREADS: usize = 7;
pub const LOCKED_MEMORY: usize = 8;
pub const ADDRESSES: usize = 9;
pub const PRIORITY: usize = 13;
/// The host's resources, in SPARC's order.
const RESOURCES: [Resource; 16] = {
    use Resource::*;
    [Cpu, Fsize, Data, Stack, Core, Rss, Nofile, Nproc, Memlock, As, Locks, Sigpending, Msgqueue, Nice, Rtprio, Rttime]
};

/// A soft limit and a hard one.
pub type Limit = [u64; 2];

/// The limit on each resource.
pub struct Limits([Limit; RESOURCES.len()]);

impl Limits {
    /// The host's limits, or fixed ones for a `repeatable` run, with this limit on the `stack`.
    pub fn new(repeatable: bool, stack: Limit) -> Self {
        let mut limits = RESOURCES.map(|resource| match resource {
            Resource::Nofile if repeatable => [1024, 4096],
            Resource::Core if repeatable => [0, INFINITY],
            _ if repeatable => [INFINITY; 2],
            _ => host_limit(resource),
        });
        limits[STACK] = stack;
        // The guest may use all its descriptors, and the simulator needs some more.
        set_host_limit(Resource::Nofile, INFINITY);
        Self(limits)
    }

    /// The limit on the resource that SPARC numbers `resource`.
    pub fn get(&self, resource: u32) -> Result<Limit, Errno> {
        self.0.get(resource as usize).copied().ok_or(Errno::INVAL)
    }

    /// Changes a limit. Only one who `is_privileged` may raise a hard one.
    pub fn set(&mut self, resource: u32, [soft, hard]: Limit, is_privileged: bool) -> Result<(), Errno> {
        if soft > hard {
            return Err(Errno::INVAL);
        }
        // The host's limit on descriptors binds the simulator, and so the guest too.
        let beyond_host = resource as usize == DESCRIPTORS && hard > host_limit(Resource::Nofile)[1];
        if hard > self.get(resource)?[1] && (!is_privileged || beyond_host) {
            return Err(Errno::PERM);
        }
        self.0[resource as usize] = [soft, hard];
        Ok(())
    }

    /// The limit that is in force on one of the resources that this module names.
    pub fn soft(&self, resource: usize) -> u64 {
        self.0[resource][0]
    }

    /// One more than the highest descriptor that may be opened.
    pub fn descriptors(&self) -> i32 {
        self.0[DESCRIPTORS][0].try_into().unwrap_or(i32::MAX)
    }

    /// The size of stack that the next program should get.
    pub fn stack(&self) -> u64 {
        self.0[STACK][0]
    }

    /// Imposes the limits on the host process, which is about to become another program. Returns those that it had.
    pub fn impose(&self) -> Self {
        let former = Self(RESOURCES.map(host_limit));
        for (resource, [soft, _]) in RESOURCES.into_iter().zip(self.0) {
            set_host_limit(resource, soft);
        }
        former
    }
}

/// The host's limit on the stack.
pub fn host_stack() -> Limit {
    host_limit(Resource::Stack)
}

fn host_limit(resource: Resource) -> Limit {
    let Rlimit { current, maximum } = getrlimit(resource);
    [current, maximum].map(|limit| limit.unwrap_or(INFINITY))
}

/// Moves a soft limit of the host as near to `soft` as its hard limit allows.
fn set_host_limit(resource: Resource, soft: u64) {
    let hard = host_limit(resource)[1];
    let [current, maximum] = [soft.min(hard), hard].map(|limit| (limit != INFINITY).then_some(limit));
    _ = setrlimit(resource, Rlimit { current, maximum });
}
