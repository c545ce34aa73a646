//! The compile queue. Requests are compiled on other threads if that is wanted and the host grants them, and else at once.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cranelift_codegen::isa::OwnedTargetIsa;

use crate::backend::compiler::Compiler;
use crate::backend::thread::Worker;

pub(crate) type CompileFn<Request, Output> = fn(&mut Compiler, Request) -> Output;

/// How many requests keep a thread busy: one to work on, and one to go on with.
const REQUESTS_PER_THREAD: usize = 2;

pub(crate) struct CompileQueue<Request, Output> {
    name: &'static str,
    isa: OwnedTargetIsa,
    most_threads: usize,
    compile: CompileFn<Request, Output>,
    /// The compiler of the thread that owns the queue.
    pub compiler: Compiler,
    /// The threads, each with the number of its requests that have yet to be collected.
    workers: Vec<(Worker<Request, Output>, usize)>,
    /// What was compiled without a worker, and not yet collected.
    finished: VecDeque<Output>,
    /// How many outputs the threads have made that are not yet collected.
    ready: Arc<AtomicUsize>,
}

impl<Request: Send + 'static, Output: Send + 'static> CompileQueue<Request, Output> {
    /// An empty queue. It starts threads called `name` as it needs them, up to `most_threads`.
    pub fn new(
        name: &'static str,
        isa: OwnedTargetIsa,
        most_threads: usize,
        compile: CompileFn<Request, Output>,
    ) -> Self {
        let compiler = Compiler::new(isa.clone());
        Self {
            name,
            isa,
            most_threads,
            compile,
            compiler,
            workers: Vec::new(),
            finished: VecDeque::new(),
            ready: Arc::default(),
        }
    }

    pub fn submit(&mut self, request: Request) {
        if self.workers.len() < self.most_threads && self.workers.iter().all(|&(_, backlog)| backlog > 0) {
            let mut compiler = Compiler::new(self.isa.clone());
            let (compile, ready) = (self.compile, self.ready.clone());
            let answer = move |request| {
                let output = compile(&mut compiler, request);
                ready.fetch_add(1, Relaxed);
                output
            };
            match Worker::spawn(self.name, answer) {
                Some(worker) => self.workers.push((worker, 0)),
                None => self.most_threads = self.workers.len(),
            }
        }
        match self.workers.iter_mut().min_by_key(|(_, backlog)| *backlog) {
            Some((worker, backlog)) => {
                worker.submit(request);
                *backlog += 1;
            }
            None => self.finished.push_back((self.compile)(&mut self.compiler, request)),
        }
    }

    /// The output of a request that is finished. With one thread, that is the oldest. The threads must not be lost.
    #[inline]
    pub fn collect(&mut self) -> Option<Output> {
        self.finished.pop_front().or_else(|| {
            self.workers
                .iter_mut()
                .filter(|(_, backlog)| *backlog > 0)
                .find_map(|(worker, backlog)| worker.finished().inspect(|_| *backlog -= 1))
                .inspect(|_| _ = self.ready.fetch_sub(1, Relaxed))
        })
    }

    /// Whether [`Self::collect`] has an output, or is about to.
    pub fn has_output(&self) -> bool {
        !self.finished.is_empty() || self.ready.load(Relaxed) > 0
    }

    /// Whether requests are compiled while the caller goes on.
    pub fn is_concurrent(&self) -> bool {
        self.most_threads > 0
    }

    /// Whether a thread would soon be idle without a further request.
    #[inline]
    pub fn has_room(&self) -> bool {
        self.has_backlog_below(REQUESTS_PER_THREAD)
    }

    /// Whether a further request would be started at once.
    pub fn is_idle(&self) -> bool {
        self.has_backlog_below(1)
    }

    /// Whether the queue's threads were left behind in the parent of this process.
    #[inline]
    pub fn is_lost(&self) -> bool {
        self.workers.first().is_some_and(|(worker, _)| worker.is_lost())
    }

    /// Gives up all requests that have not been collected.
    pub fn abandon(&mut self) {
        self.workers.clear();
        self.finished.clear();
        self.ready = Arc::default();
    }

    #[inline]
    fn has_backlog_below(&self, limit: usize) -> bool {
        self.workers.len() < self.most_threads.max(1) || self.workers.iter().any(|&(_, backlog)| backlog < limit)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::compiler::isa;

    #[test]
    fn requests_are_spread_over_the_threads_and_each_is_answered_once() {
        let mut queue =
            CompileQueue::new("test", isa().unwrap(), 3, |_, request: usize| (request, std::thread::current().id()));
        let mut submitted = 0;
        while queue.has_room() {
            queue.submit(submitted);
            submitted += 1;
        }
        assert_eq!(submitted, 3 * REQUESTS_PER_THREAD);
        let mut outputs: Vec<_> = std::iter::repeat_with(|| queue.collect()).flatten().take(submitted).collect();
        outputs.sort_by_key(|&(request, _)| request);
        assert!(outputs.iter().map(|&(request, _)| request).eq(0..submitted));
        assert_eq!(outputs.iter().map(|&(_, thread)| thread).collect::<std::collections::HashSet<_>>().len(), 3);
        assert!(queue.is_idle() && queue.collect().is_none());
    }
}
