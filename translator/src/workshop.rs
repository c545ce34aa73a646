//! A compiler with executable memory of its own, for functions that never fault.

use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_frontend::FunctionBuilder;

use crate::compiler::Compiler;
use crate::engine::Tiering;
use crate::host::{self, Arena, Code, HostError};
use crate::worker::Worker;

/// Compiles an order, and says what the code is for.
type Recipe<Order, Key> = fn(&mut Compiler, Order) -> (Key, Vec<u8>);

pub(crate) struct Workshop<Order, Key> {
    name: &'static str,
    isa: OwnedTargetIsa,
    in_background: bool,
    memory: Arena,
    recipe: Recipe<Order, Key>,
    compiler: Compiler,
    worker: Option<Worker<Order, (Key, Vec<u8>)>>,
    /// What was compiled without a worker, and not yet delivered.
    finished: Vec<(Key, Vec<u8>)>,
}

pub(crate) enum Delivery<Key> {
    None,
    Ready(Key, Code),
    /// Nothing more will come until the workshop is cleared.
    Stuck,
}

impl<Order: Send + 'static, Key: Send + 'static> Workshop<Order, Key> {
    /// A workshop with the thread and the room for code that `tiering` asks for.
    pub fn new(name: &'static str, tiering: Tiering, recipe: Recipe<Order, Key>) -> Result<Self, HostError> {
        let (isa, memory, in_background) = (host::isa()?, Arena::new(tiering.capacity)?, tiering.in_background);
        let compiler = Compiler::new(isa.clone());
        Ok(Self { name, isa, in_background, memory, recipe, compiler, worker: None, finished: Vec::new() })
    }

    /// Compiles a small function that is never freed. Call it before anything is submitted.
    pub fn keep(&mut self, build: impl FnOnce(&mut FunctionBuilder<'_>, CallConv)) -> Code {
        let code = self.memory.append(&self.compiler.function(build)).expect("an empty arena holds a small function");
        self.memory.keep();
        code
    }

    pub fn submit(&mut self, order: Order) {
        if self.in_background && self.worker.is_none() {
            let (mut compiler, recipe) = (Compiler::new(self.isa.clone()), self.recipe);
            self.worker = Worker::spawn(self.name, move |order| recipe(&mut compiler, order));
        }
        match &self.worker {
            Some(worker) => worker.submit(order),
            None => self.finished.push((self.recipe)(&mut self.compiler, order)),
        }
    }

    /// Makes the next finished order executable.
    pub fn deliver(&mut self) -> Delivery<Key> {
        let finished = match &self.worker {
            Some(worker) if worker.is_lost() => return Delivery::Stuck,
            Some(worker) => worker.finished(),
            None => self.finished.pop(),
        };
        let Some((key, bytes)) = finished else { return Delivery::None };
        self.memory.append(&bytes).map_or(Delivery::Stuck, |code| Delivery::Ready(key, code))
    }

    /// Frees all that was delivered, and abandons the rest.
    pub fn clear(&mut self) {
        self.worker = None;
        self.finished.clear();
        self.memory.clear();
    }
}
