//! A compile queue with a code cache of its own, for wrong paths, whose functions never fault.

use crate::backend::code_cache::{Code, CodeCache};
use crate::backend::compiler::{MachineCode, isa};
use crate::backend::error::HostError;
use crate::backend::queue::{CompileFn, CompileQueue};
use crate::backend::tiering::Tiering;

/// Compiles requests and installs their code. A `Key` tells the caller which request a function belongs to.
pub(crate) struct BackgroundCompiler<Request, Key> {
    queue: CompileQueue<Request, (Key, MachineCode)>,
    cache: CodeCache,
}

/// The result of [`BackgroundCompiler::install_next`].
pub(crate) enum Installation<Key> {
    /// No function is finished yet.
    None,
    Ready(Key, Code),
    /// The cache is full or the thread is lost, so nothing more will come until the compiler is cleared.
    Stuck,
}

impl<Request: Send + 'static, Key: Send + 'static> BackgroundCompiler<Request, Key> {
    /// A compiler with the thread and the capacity for code that `tiering` asks for.
    pub fn new(
        name: &'static str,
        tiering: Tiering,
        compile: CompileFn<Request, (Key, MachineCode)>,
    ) -> Result<Self, HostError> {
        let isa = isa()?;
        let cache = CodeCache::new(isa.clone(), tiering.capacity)?;
        Ok(Self { queue: CompileQueue::new(name, isa, tiering.threads(1), compile), cache })
    }

    pub fn submit(&mut self, request: Request) {
        self.queue.submit(request);
    }

    /// Makes the next finished function executable.
    pub fn install_next(&mut self) -> Installation<Key> {
        if self.queue.is_lost() {
            return Installation::Stuck;
        }
        let Some((key, function)) = self.queue.collect() else { return Installation::None };
        self.cache.install(&function).map_or(Installation::Stuck, |code| Installation::Ready(key, code))
    }

    /// Frees all that was installed, and abandons the requests that are under way.
    pub fn clear(&mut self) {
        self.queue.abandon();
        self.cache.flush();
    }
}
