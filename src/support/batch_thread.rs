//! Work that must be done in order, but not at once. It goes in batches to a second thread, if there may be one.
//!
//! The consumer's lock is safe across `fork`. A child that has lost the thread drops its batches and never drains, so
//! it does not touch a lock that the thread may have held. And the lock is never contended, since `drain` first waits
//! for the thread to answer every batch. So no thread parks, and nothing enters `parking_lot`'s global table of parked
//! threads, which a child would inherit in any state.

use std::mem;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use resparc_translator::Worker;

use crate::Engine;

/// The most batches that may wait for the thread.
const MAX_WAITING: usize = 8;

/// The receiving end of a [`BatchQueue`].
pub(crate) trait Consumer: Send + 'static {
    type Batch: Default + Send;

    /// Processes `batch`, and leaves it ready to be filled again.
    fn consume(&mut self, batch: &mut Self::Batch);
}

/// Hands batches to a [`Consumer`] in order.
pub(crate) struct BatchQueue<C: Consumer> {
    /// The batch that is being filled.
    pub batch: C::Batch,
    consumer: Arc<Mutex<C>>,
    /// Whether the thread is yet to be started. It starts with the first batch, so a short run has none.
    may_spawn: bool,
    worker: Option<Worker<C::Batch, C::Batch>>,
    waiting: usize,
}

impl<C: Consumer> BatchQueue<C> {
    /// A queue to `consumer`, which takes a thread only if `engine` compiles on one.
    pub fn new(consumer: C, engine: Engine) -> Self {
        let may_spawn = matches!(engine, Engine::Translator(tiering) if tiering.in_background);
        Self {
            batch: C::Batch::default(),
            consumer: Arc::new(Mutex::new(consumer)),
            may_spawn,
            worker: None,
            waiting: 0,
        }
    }

    /// Sends the batch off, and goes on with the oldest that has come back, or with a new one.
    #[cold]
    pub fn send(&mut self) {
        let consumer = self.consumer.clone();
        let consume = move |mut batch| {
            consumer.lock().consume(&mut batch);
            batch
        };
        if mem::take(&mut self.may_spawn) {
            self.worker = Worker::spawn("batch queue", consume.clone());
        }
        let batch = mem::take(&mut self.batch);
        self.batch = match &self.worker {
            None => consume(batch),
            // A forked child reports nothing, and must not take the lock.
            Some(worker) if worker.is_lost() => C::Batch::default(),
            Some(worker) => {
                worker.submit(batch);
                let empty = if self.waiting == MAX_WAITING { Some(worker.wait()) } else { worker.finished() };
                self.waiting += usize::from(empty.is_none());
                empty.unwrap_or_default()
            }
        };
    }

    /// Waits for the oldest batch that the thread has not handed back. A forked child must not call this.
    pub fn wait(&mut self) -> Option<C::Batch> {
        self.waiting = self.waiting.checked_sub(1)?;
        self.worker.as_ref().map(Worker::wait)
    }

    /// The consumer, once it has had every batch. A forked child must not call this.
    pub fn drain(&mut self) -> MutexGuard<'_, C> {
        while self.wait().is_some() {}
        let mut consumer = self.consumer.lock();
        consumer.consume(&mut self.batch);
        consumer
    }
}
