//! Compiling on a second thread.

use std::sync::Once;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::{mem, ptr, thread};

use cranelift_codegen::isa::OwnedTargetIsa;

use crate::compiler::Compiler;

/// How often this process or its ancestors came out of `fork` as the child.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// A compiler on a thread of its own. Dropping it abandons the work that is under way.
pub(crate) struct Worker<Request, Compiled> {
    channels: Option<(Sender<Request>, Receiver<Compiled>)>,
    forks: u32,
}

impl<Request: Send + 'static, Compiled: Send + 'static> Worker<Request, Compiled> {
    /// Starts the thread, unless the host refuses.
    pub fn spawn(name: &str, isa: OwnedTargetIsa, compile: fn(&mut Compiler, Request) -> Compiled) -> Option<Self> {
        static COUNT_FORKS: Once = Once::new();
        extern "C" fn count_fork() {
            FORKS.fetch_add(1, Ordering::Relaxed);
        }
        // SAFETY: the handler only touches an atomic.
        COUNT_FORKS.call_once(|| _ = unsafe { libc::pthread_atfork(None, None, Some(count_fork)) });

        let ((requests, inbox), (outbox, results)) = (mpsc::channel::<Request>(), mpsc::channel());
        let work = move || {
            let mut compiler = Compiler::new(isa);
            inbox.iter().try_for_each(|request| outbox.send(compile(&mut compiler, request)).ok())
        };
        with_signals_blocked(|| thread::Builder::new().name(name.to_owned()).spawn(work)).ok()?;
        Some(Self { channels: Some((requests, results)), forks: FORKS.load(Ordering::Relaxed) })
    }
}

impl<Request, Compiled> Worker<Request, Compiled> {
    /// Whether the thread was left behind in the parent of this process.
    #[inline]
    pub fn is_lost(&self) -> bool {
        self.forks != FORKS.load(Ordering::Relaxed)
    }

    pub fn submit(&self, request: Request) {
        if let Some((requests, _)) = &self.channels {
            requests.send(request).expect("the compiler runs until its channel closes");
        }
    }

    #[inline]
    pub fn finished(&self) -> Option<Compiled> {
        self.channels.as_ref()?.1.try_recv().ok()
    }
}

impl<Request, Compiled> Drop for Worker<Request, Compiled> {
    fn drop(&mut self) {
        // A lost thread may have been halfway through an operation on a channel, which would then never finish.
        if self.is_lost() {
            mem::forget(self.channels.take());
        }
    }
}

/// A thread that starts in here inherits a full mask, so that the guest's signals go to the thread that runs it.
fn with_signals_blocked<T>(start: impl FnOnce() -> T) -> T {
    // SAFETY: both sets are initialized before they are read.
    unsafe {
        let (mut all, mut before) = (mem::zeroed(), mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        let result = start();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, ptr::null_mut());
        result
    }
}
