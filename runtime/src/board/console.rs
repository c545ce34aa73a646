//! The host's end of the UART: standard input and output.
//!
//! When a byte of input reaches the guest must not depend on the host's speed. So the console waits for a pipe, once. It cannot wait for
//! ever, since a program that merely looks for input would hang on a pipe that stays open and silent.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};

use crate::linux::Stdio;

/// How long the guest is held for input from a pipe that has none.
const PATIENCE: Duration = Duration::from_millis(500);
/// The bytes that are read or written at once.
const BUFFER_SIZE: usize = 8192;

pub(super) struct Console {
    /// The input, until its end.
    input: Option<File>,
    unread: VecDeque<u8>,
    /// Whether the guest has gone on without input that may yet come.
    has_given_up: bool,
    is_late: bool,
    output: Option<File>,
    unwritten: Vec<u8>,
    /// Why output could not be written.
    pub failure: Option<io::Error>,
}

impl Console {
    pub fn new(input: Stdio, output: Stdio) -> io::Result<Self> {
        // A stream that is closed has no input, and takes any output.
        let open = |stream: Stdio, own: &dyn AsFd| {
            let inherited = || own.as_fd().try_clone_to_owned().ok();
            stream.into_descriptor().map(|file| file.or_else(inherited).map(File::from))
        };
        let input = open(input, &io::stdin())?;
        Ok(Self {
            has_given_up: input.as_ref().is_some_and(File::is_terminal),
            input,
            unread: VecDeque::new(),
            is_late: false,
            output: open(output, &io::stdout())?,
            unwritten: Vec::new(),
            failure: None,
        })
    }

    pub fn put(&mut self, byte: u8) {
        self.unwritten.push(byte);
        if self.unwritten.len() >= BUFFER_SIZE {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        if let Some(Err(error)) = self.output.as_mut().map(|output| output.write_all(&self.unwritten)) {
            (self.output, self.failure) = (None, Some(error));
        }
        self.unwritten.clear();
    }

    /// The next byte of input, if there is one by now.
    pub fn take(&mut self) -> Option<u8> {
        if self.unread.is_empty() && self.input.is_some() {
            self.fill(if self.has_given_up { Duration::ZERO } else { PATIENCE });
            self.is_late |= self.has_given_up && !self.unread.is_empty();
            self.has_given_up |= self.unread.is_empty();
        }
        self.unread.pop_front()
    }

    /// Waits for input, at most so long, and tells whether any can still come.
    pub fn fill(&mut self, timeout: Duration) -> bool {
        if self.unread.is_empty() {
            self.flush();
            self.read_within(timeout);
        }
        !self.is_at_end()
    }

    /// Whether all input has been taken.
    pub fn is_at_end(&self) -> bool {
        self.input.is_none() && self.unread.is_empty()
    }

    /// Whether the next byte is there to take.
    pub fn has_input(&self) -> bool {
        !self.unread.is_empty()
    }

    /// Whether input has reached the guest at a time that the host chose.
    pub fn is_late(&self) -> bool {
        self.is_late
    }

    fn read_within(&mut self, timeout: Duration) {
        let Some(input) = &mut self.input else { return };
        let timeout = Timespec::try_from(timeout).unwrap_or_default();
        if rustix::event::poll(&mut [PollFd::new(input, PollFlags::IN)], Some(&timeout)) != Ok(1) {
            return;
        }
        let mut buffer = [0; BUFFER_SIZE];
        match input.read(&mut buffer) {
            Ok(count @ 1..) => self.unread.extend(&buffer[..count]),
            Err(error) if matches!(error.kind(), io::ErrorKind::Interrupted | io::ErrorKind::WouldBlock) => {}
            _ => self.input = None,
        }
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        self.flush();
    }
}
