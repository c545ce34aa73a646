//! The loader and the Linux kernel, tested through the command line with guests of our own.

mod behaviour;
mod endings;
mod extensions;
mod fences;
mod host_programs;
mod linking;
mod loading;
mod options;
mod qemu_interface;
mod repeatability;
#[path = "../support/mod.rs"]
mod support;
