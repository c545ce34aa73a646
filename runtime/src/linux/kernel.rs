//! The state of one process, which the other modules act on.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{self, Write};

use super::address_space::AddressSpace;
use super::clock::Clocks;
use super::debugging::Debugger;
use super::descriptors::Descriptors;
use super::identity::Identity;
use super::image::Image;
use super::limits::Limits;
use super::random::Random;
use super::signals::{Signals, Timers};
use super::sysroot::Sysroot;
use super::threads::Threads;
use super::vfork::Loan;
use super::{Exit, Launch};
use crate::loader::{Cause, LoadError, Program};
use crate::{Guest, Width};

/// All that Linux knows about a process.
pub struct Kernel {
    pub guest: Guest,
    /// The settings, with the arguments and environment of the latest `execve`.
    pub launch: Launch,
    pub space: AddressSpace,
    pub sysroot: Sysroot,
    pub descriptors: Descriptors,
    pub threads: Threads,
    pub signals: Signals,
    pub timers: Timers,
    pub clocks: Clocks,
    pub identity: Identity,
    pub limits: Limits,
    pub random: Random,
    pub has_forked: bool,
    pub is_child: bool,
    /// The guest that `execve` has loaded, until the engine has let go of the old one.
    pub next_guest: Option<Guest>,
    /// In the child of a `vfork`, what its parent is waiting for.
    pub loan: Option<Loan>,
    pub debugger: Option<Debugger>,
    pub exit: Option<Exit>,
    warnings: BTreeSet<String>,
}

impl Kernel {
    /// A process that is about to execute its first instruction.
    pub fn new(program: Program, mut launch: Launch) -> Result<Self, LoadError> {
        if launch.arguments.is_empty() {
            launch.arguments.push(program.path().into());
        }
        // The guest may change directory before it next looks there.
        launch.sysroot = launch.sysroot.map(|root| std::path::absolute(&root).unwrap_or(root));
        let identity =
            Identity::new(launch.repeatable).map_err(|error| Cause::Memory(error).in_file(program.path()))?;
        let mut random = Random::new(launch.repeatable);
        let Image { guest, space, sysroot } = Image::load(program, &launch, &identity, &mut random)?;
        let (signals, mask) = Signals::inherit(launch.repeatable);
        Ok(Self {
            threads: Threads::new(identity.process(), mask, &guest.cpu),
            guest,
            space,
            sysroot,
            descriptors: Descriptors::inherit(),
            signals,
            timers: Timers::default(),
            clocks: Clocks::new(launch.repeatable),
            identity,
            limits: Limits::new(&launch),
            random,
            launch,
            has_forked: false,
            is_child: false,
            next_guest: None,
            loan: None,
            debugger: None,
            exit: None,
            warnings: BTreeSet::new(),
        })
    }

    /// The width of the process.
    pub fn width(&self) -> Width {
        self.guest.cpu.width
    }

    /// Lets the parent go on, if it is waiting in `vfork`.
    pub fn repay_loan(&mut self) {
        if let Some(loan) = self.loan.take() {
            loan.repay(&self.guest.memory);
        }
    }

    /// Tells the user, once, that the guest asked for something that is not simulated.
    pub fn warn_unsupported(&mut self, what: String) {
        // A guest that tries every number must not fill the memory or the screen.
        const MOST: usize = 100;
        if self.warnings.len() < MOST && !self.warnings.contains(&what) {
            say(format_args!("resparc: warning: {what} is not supported"));
            self.warnings.insert(what);
        }
    }

    /// Prints a line of the system-call trace, if there is one.
    pub fn trace(&self, thread: i32, line: fmt::Arguments<'_>) {
        if self.launch.strace {
            say(format_args!("{thread} {line}"));
        }
    }
}

/// Prints a line in one piece, since other processes may be printing too.
pub fn say(line: fmt::Arguments<'_>) {
    // If standard error is gone, there is nobody left to tell.
    _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}
