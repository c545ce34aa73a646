//! Memory management: the layout of the address space, what is mapped where, and loading a program into it.

pub mod address_space;
pub mod file_ends;
pub mod image;
pub mod symbol_map;
pub mod vm_flags;
